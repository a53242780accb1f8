#include "masks/mask_map.hpp"

#include <algorithm>
#include <utility>

#include "base/errors.hpp"
#include "masks/ring_design.hpp"

namespace fieldwright {

namespace {

// A formula or float32 may overshoot 0 or 1 by this much.
constexpr double kOvershoot = 1e-6;

// A few units in the last place of float64.
constexpr double kRingRounding = 1e-15;

}  // namespace

RingRanges::RingRanges(size_t nside, ConstView<double> map, const Team& team)
    : ranges_(8 * nside - 2) {
  ring_ranges(nside, map, team, ranges_);
}

void RingRanges::set(size_t ring, double least, double greatest) {
  ranges_[2 * ring] = least;
  ranges_[2 * ring + 1] = greatest;
}

std::vector<double> RingRanges::profile() const {
  std::vector<double> values;
  for (size_t ring = 0; ring < size(); ++ring) {
    if (!(greatest(ring) - least(ring) <= kRingRounding * std::abs(least(ring)))) return {};
    values.push_back(least(ring));
  }
  return values;
}

bool is_complete(size_t nside, ConstView<double> map, const Team& team) {
  const RingRanges ranges(nside, map, team);
  for (size_t ring = 0; ring < ranges.size(); ++ring) {
    if (ranges.is_doubtful(ring)) return false;
  }
  return true;
}

void require_mask_range(ConstView<double> values) {
  const auto outside = std::ranges::find_if_not(
      values, [](double value) { return value >= -kOvershoot && value <= 1 + kOvershoot; });
  if (outside == values.end()) return;
  throw InvalidInput(
      phrase("The mask must lie in [0, 1], but has the value %g. It runs from 0, where the sky is "
             "hidden, to 1, where it is seen.",
             *outside));
}

void require_something_seen(ConstView<double> values) {
  require(std::ranges::any_of(values, [](double value) { return value > 0; }),
          "The mask is zero everywhere: nothing is observed. Check if it is inverted.");
}

CheckedMask check_mask(size_t nside, ConstView<double> map, const Team& team) {
  RingRanges ranges(nside, map, team);
  const auto rings = Sphere::rings_of(nside);
  bool has_gaps = false;
  std::vector<double> extremes;
  for (size_t ring = 0; ring < rings.size(); ++ring) {
    if (is_missing_pixel(ranges.least(ring))) {
      has_gaps = true;
      double least = 0;
      double greatest = 0;
      for (const double value : map.subspan(rings[ring].first_pixel, rings[ring].pixels)) {
        if (is_missing_pixel(value)) continue;
        least = std::min(least, value);
        greatest = std::max(greatest, value);
      }
      ranges.set(ring, least, greatest);
    }
    extremes.insert(extremes.end(), {ranges.least(ring), ranges.greatest(ring)});
  }
  require_mask_range(extremes);
  require_something_seen(extremes);
  return {ranges.profile(), has_gaps};
}

void require_supported_degree(size_t nside, size_t lmax) {
  if (lmax / 3 < nside) return;
  throw InvalidInput(phrase(
      "A map of Nside %zu cannot support lmax %zu. Use an lmax of at most %zu, or a finer map.",
      nside, lmax, 3 * nside - 1));
}

}  // namespace fieldwright
