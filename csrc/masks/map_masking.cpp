#include "masks/map_masking.hpp"

#include <algorithm>
#include <cmath>

#include "base/errors.hpp"
#include "base/vectors.hpp"
#include "masks/mask_map.hpp"
#include "masks/pixel_design.hpp"
#include "masks/ring_design.hpp"

namespace fieldwright {

namespace {

// Infinite where a pixel that is seen has no noise.
double gain_of(double mask, double deviation) { return mask > 0 ? mask / deviation : 0; }

}  // namespace

MapMasking::MapMasking(const Sphere& sphere, ConstView<double> mask, ConstView<double> variances,
                       const WorkLimits& limits, const Team& team)
    : sphere_(sphere), team_(team) {
  require(mask.size() == sphere.rings().size() || mask.size() == sphere.field_size(),
          "the mask needs one value for each ring or for each pixel");
  require(variances.size() <= 1 || variances.size() == sphere.field_size(),
          "noise_variance needs one value, or one for each pixel");
  if (!variances.empty()) deviations_ = Buffer(variances.size());
  for_each_index(team, variances.size(), [=, deviations = deviations_.data()](size_t i) {
    const double variance = variances[i];
    deviations[i] = is_missing_pixel(variance) ? HUGE_VAL : std::sqrt(variance > 0 ? variance : 0);
  });
  set_gains(mask);
  summarize_gains();
  route_ = choose_route(limits);
}

void MapMasking::set_gains(ConstView<double> mask) {
  const auto rings = sphere_.rings();
  const bool by_ring = mask.size() == rings.size();
  const bool by_pixel = deviations_.size() > 1;
  const double common = has_noise() ? deviations_[0] : 1;
  if (by_ring && !by_pixel) {
    for (const double value : mask) ring_gains_.push_back(gain_of(value, common));
    summary_.peak = std::ranges::max(ring_gains_);
    return;
  }
  pixel_gains_ = Buffer(sphere_.field_size());
  team_.for_size(pixel_gains_.size()).for_tasks(rings.size(), [&](size_t ring, size_t) {
    const size_t first = rings[ring].first_pixel;
    const size_t end = first + rings[ring].pixels;
    double* gains = pixel_gains_.data();
    const double* deviations = deviations_.data();
    if (by_ring) {
      const double value = mask[ring];
      for (size_t i = first; i < end; ++i) gains[i] = gain_of(value, deviations[i]);
    } else if (by_pixel) {
      for (size_t i = first; i < end; ++i) gains[i] = gain_of(mask[i], deviations[i]);
    } else {
      for (size_t i = first; i < end; ++i) gains[i] = gain_of(mask[i], common);
    }
  });
  const RingRanges ranges(sphere_.nside(), pixel_gains_, team_);
  for (size_t ring = 0; ring < ranges.size(); ++ring) {
    summary_.peak = std::max(summary_.peak, ranges.greatest(ring));
  }
  ring_gains_ = ranges.profile();
  if (!ring_gains_.empty()) pixel_gains_ = Buffer();
}

void MapMasking::summarize_gains() {
  require(summary_.peak < HUGE_VAL,
          "noise_variance must be positive. Leave it out for exact data.");
  const ConstView<double> gains = pixel_gains_;
  double squares = dot(team_, gains, gains);
  summary_.data_count = static_cast<size_t>(
      sum_each_index(team_, gains.size(), [=](size_t i) { return gains[i] != 0 ? 1.0 : 0.0; }));
  for (size_t ring = 0; ring < ring_gains_.size(); ++ring) {
    const size_t pixels = ring_gains_[ring] != 0 ? sphere_.rings()[ring].pixels : 0;
    summary_.data_count += pixels;
    squares += ring_gains_[ring] * ring_gains_[ring] * static_cast<double>(pixels);
  }
  require(summary_.data_count > 0,
          "Nothing is observed: noise_variance is infinite or missing wherever the mask is not 0.");
  summary_.rms = std::sqrt(squares / static_cast<double>(sphere_.field_size()));
}

Route MapMasking::choose_route(const WorkLimits& limits) const {
  // The QR of all rows, after each ring has been reduced to a triangle over its Fourier basis.
  const auto modes = static_cast<double>(sphere_.mode_count());
  const auto pixels = static_cast<double>(sphere_.field_size());
  const auto width = static_cast<double>(2 * sphere_.lmax() + 1);
  const double rows = std::min(pixels, 4 * static_cast<double>(sphere_.nside()) * width);
  const double work = 2 * rows * modes * modes + 8 * pixels * width * width;
  if (ring_gains_.empty()) {
    return limits.affords_dense(sphere_, work) ? Route::kDense : Route::kMatrixFree;
  }
  return has_noise() && work < limits.trivial ? Route::kDense : Route::kRings;
}

std::unique_ptr<Design> MapMasking::make_design() const {
  if (route_ == Route::kRings) return std::make_unique<RingDesign>(sphere_, ring_gains_, team_);
  Buffer storage;
  return std::make_unique<PixelDesign>(sphere_, pixel_gains(storage), route_ == Route::kDense,
                                       team_);
}

double MapMasking::work_space() const {
  const size_t maps = (has_noise() ? 3 : 0) + (route_ == Route::kRings ? 0 : 3);
  return static_cast<double>(maps * sphere_.field_size());
}

bool MapMasking::is_mirrored() const {
  return !ring_gains_.empty() && std::equal(ring_gains_.begin(), ring_gains_.end(),
                                            ring_gains_.rbegin(), [](double north, double south) {
                                              return std::abs(north - south) <= 1e-8 * south;
                                            });
}

ConstView<double> MapMasking::pixel_gains(Buffer& storage) const {
  if (ring_gains_.empty()) return pixel_gains_;
  storage = Buffer(sphere_.field_size());
  for (size_t ring = 0; ring < ring_gains_.size(); ++ring) {
    const Sphere::Ring& pixels = sphere_.rings()[ring];
    std::fill_n(&storage[pixels.first_pixel], pixels.pixels, ring_gains_[ring]);
  }
  return storage;
}

void MapMasking::require_no_gaps(ConstView<double> data) const {
  const RingRanges ranges(sphere_.nside(), data, team_);
  for (size_t ring = 0; ring < ranges.size(); ++ring) {
    if (!ranges.is_doubtful(ring) || (!ring_gains_.empty() && ring_gains_[ring] == 0)) continue;
    const size_t first = sphere_.rings()[ring].first_pixel;
    for (size_t i = first; i < first + sphere_.rings()[ring].pixels; ++i) {
      if (ring_gains_.empty() && pixel_gains_[i] == 0) continue;
      if (std::isinf(data[i])) {
        throw InvalidInput(phrase(
            "masked_map is infinite at index %zu. Set the mask to 0 where nothing was seen.", i));
      }
      require(!is_missing_pixel(data[i]),
              "masked_map has NaN or UNSEEN where the mask is not zero. Set the mask to 0 there.");
    }
  }
}

ConstView<double> MapMasking::whiten(ConstView<double> data, bool complete, Buffer& storage) const {
  require(data.size() == sphere_.field_size(), "the data have the wrong size for the mask");
  if (!complete) require_no_gaps(data);
  if (!has_noise()) return data;
  storage = Buffer(data.size());
  const View<double> result = storage;
  const ConstView<double> deviations = deviations_;
  if (deviations.size() > 1) {
    for_each_index(team_, data.size(), [=](size_t i) { result[i] = data[i] / deviations[i]; });
  } else {
    const double common = deviations[0];
    for_each_index(team_, data.size(), [=](size_t i) { result[i] = data[i] / common; });
  }
  return storage;
}

}  // namespace fieldwright
