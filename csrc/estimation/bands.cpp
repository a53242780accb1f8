#include "estimation/bands.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "base/errors.hpp"
#include "model/spectrum_bins.hpp"

namespace fieldwright {

namespace {

constexpr double kUsualLogWidth = 0.1;
constexpr int kMostBands = 2048;

// So that a band of a long line, too, is shared out among threads.
constexpr size_t kLongestSegment = 4096;

}  // namespace

double total(ConstView<double> values) {
  return std::accumulate(values.begin(), values.end(), 0.0);
}

double log_sum(ConstView<double> logarithms) {
  const double largest = std::ranges::max(logarithms);
  double sum = 0;
  for (const double each : logarithms) sum += std::exp(each - largest);
  return largest + std::log(sum);
}

Values logarithmic_edges(const Space& space, size_t count) {
  const ConstView<double> k = space.wavenumbers();
  if (k.size() == 1) return {-0.5, 0.5};
  if (count == 0)
    count = 1 + static_cast<size_t>(std::nearbyint(std::log(k.back() / k[1]) / kUsualLogWidth));
  // A shell can lie on an edge, so this rounds as numpy.geomspace does: checkpoints know the bands.
  const double low = std::log10(k[1] * (1 - 1e-9));
  const double step = (std::log10(k.back() * (1 + 2e-9)) - low) / static_cast<double>(count);
  Values edges(count + 1);
  for (size_t i = 0; i <= count; ++i) {
    const volatile double unfused = static_cast<double>(i) * step;
    edges[i] = std::pow(10.0, unfused + low);
  }
  return edges;
}

Bands::Bands(const Space& space, ConstView<double> edges) : space_(&space) {
  const ConstView<double> k = space.wavenumbers();
  require(edges.size() >= 2 && std::ranges::is_sorted(edges),
          "The bins need two or more edges, which must increase.");
  if (k.size() > 1 && (edges.front() > k.back() || edges.back() < k[1])) {
    throw InvalidInput(
        phrase("The bins hold no modes: k (or ℓ) runs from %g to %g.", k[1], k.back()));
  }
  Values open(edges.begin(), edges.end());
  open.front() = -HUGE_VAL;
  open.back() = HUGE_VAL;
  const std::vector<std::int32_t> bins = bins_of_shells(space, open);
  of_shells_.assign(k.size(), 0);
  for (size_t shell = 1; shell < k.size(); ++shell) {
    const size_t own = shell % space.component_shells();
    const bool joins = own <= 2 && space.has_spin(shell / space.component_shells());
    const bool starts = shell == 1 || own == 0 || (!joins && bins[shell] != bins[shell - 1]);
    of_shells_[shell] = of_shells_[shell - 1] + (starts ? 1 : 0);
  }
  if (of_shells_.back() >= kMostBands) {
    throw InvalidInput(
        phrase("%d bins are too many for their uncertainty matrix. Use fewer than %d.",
               of_shells_.back(), kMostBands));
  }
  find_centres();
  find_segments();
}

std::pair<size_t, size_t> Bands::of_component(size_t component) const {
  const size_t shells = space_->component_shells();
  return {component == 0 ? 1 : static_cast<size_t>(of_shells_[component * shells]),
          static_cast<size_t>(of_shells_[(component + 1) * shells - 1]) + 1};
}

void Bands::find_centres() {
  const ConstView<double> k = space_->wavenumbers();
  const ConstView<double> counts = space_->multiplicities();
  modes_ = {counts[0]};
  k_ = {0};
  for (size_t first = 1, last = 1; first < k.size(); first = last) {
    double modes = 0;
    double seen = 0;
    double logarithms = 0;
    for (; last < k.size() && of_shells_[last] == of_shells_[first]; ++last) {
      modes += counts[last];
      if (k[last] < 2 && space_->has_spin(last / space_->component_shells())) continue;
      seen += counts[last];
      logarithms += counts[last] * std::log(k[last]);
    }
    modes_.push_back(modes);
    // Exact where a band is one shell.
    k_.push_back(std::clamp(std::exp(logarithms / seen), k[first], k[last - 1]));
  }
}

void Bands::find_segments() {
  const auto shells = space_->entry_shells();
  for (const ModeRun& run : space_->runs()) {
    for (size_t i = 0; i < run.length; ++i) {
      const auto band = static_cast<size_t>(of_shells_[shells[run.first_entry + i]]);
      const size_t mode = run.first_mode + i;
      if (segments_.empty() || segments_.back().band != band ||
          mode - segments_.back().begin == kLongestSegment) {
        segments_.push_back({mode, mode, band});
      }
      ++segments_.back().end;
    }
  }
}

Values Bands::squares(const Team& team, ConstView<double> modes) const {
  return sums(team, [=](size_t i) { return modes[i] * modes[i]; });
}

void Bands::combine(const Team& team, ConstView<double> own, View<double> modes,
                    ConstView<double> other, ConstView<double> others) const {
  team.for_blocks(segments_.size(), [&](size_t begin, size_t end) {
    for (const Segment& part : ConstView<Segment>(segments_).subspan(begin, end - begin)) {
      const double kept = own[part.band];
      const double added = other[part.band];
      for (size_t i = part.begin; i < part.end; ++i)
        modes[i] = kept * modes[i] + (others.empty() ? 0 : added * others[i]);
    }
  });
}

}  // namespace fieldwright
