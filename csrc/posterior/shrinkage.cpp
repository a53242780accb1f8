#include "posterior/shrinkage.hpp"

#include <algorithm>
#include <cmath>
#include <numbers>

#include "base/vectors.hpp"
#include "spaces/covariance.hpp"
#include "spaces/grid.hpp"
#include "spaces/spectra.hpp"

namespace fieldwright {

namespace {

// These come from trials against dense algebra on masked grids; halving or doubling one changes the
// error by less than a tenth. The noise counts this much more than it was measured, and the more so
// the fewer independent patches it was measured in.
constexpr double kNoiseMargin = 1.2;
constexpr double kMarginOfOnePatch = 3;
constexpr double kPooledCells = 50;  // a class of fewer cells follows the share of all
constexpr double kScaleRatio = 3.5;
constexpr int kScales = 4;

// Levels of overlapping classes damp each other, so more than all of them may be needed.
constexpr double kMostOfLevels = 1.5;

// Sums are taken over so many parts, whatever the number of threads.
constexpr size_t kParts = 64;

}  // namespace

Shrinkage::Shrinkage(const Space& space, const Team& team)
    : left(space.field_size()),
      noise(space.field_size()),
      noise_taken(space.field_size()),
      places(space.field_size()),
      gains(space.field_size()),
      space_(space),
      team_(space.team(team).for_size(space.field_size())),
      smooth_(space.field_size()),
      smooth_noise_(space.field_size()) {
  std::ranges::fill(noise_taken, 0.0F);
}

template <size_t kCount, typename Terms>
std::array<Shrinkage::ByClass, kCount> Shrinkage::class_sums(const Terms& terms) const {
  using Row = std::array<double, 2 * kCount>;  // for the class below a cell, and the one above
  std::vector<std::array<Row, kMostClasses>> parts(kParts);
  const size_t length = ceil_div(places.size(), kParts);
  team_.for_tasks(kParts, [&](size_t part, size_t) {
    for (size_t i = part * length; i < std::min((part + 1) * length, places.size()); ++i) {
      const auto below = static_cast<int>(places[i]);
      const double share = places[i] - static_cast<float>(below);
      const std::array<double, kCount> values = terms(i);
      Row& row = parts[part][static_cast<size_t>(below)];
      for (size_t k = 0; k < kCount; ++k) {
        row[k] += (1 - share) * values[k];
        row[kCount + k] += share * values[k];
      }
    }
  });
  std::array<ByClass, kCount> sums{};
  for (const auto& rows : parts) {
    for (size_t j = 0; j + 1 < kMostClasses; ++j) {
      for (size_t k = 0; k < kCount; ++k) {
        sums[k][j] += rows[j][k];
        sums[k][j + 1] += rows[j][kCount + k];
      }
    }
  }
  for (ByClass& each : sums) team_.sum(each);
  return sums;
}

inline double Shrinkage::at(const ByClass& values, size_t cell) const {
  const auto below = static_cast<int>(places[cell]);
  const double* pair = values.data() + below;
  return pair[0] + (places[cell] - static_cast<float>(below)) * (pair[1] - pair[0]);
}

// Subtracts the best share of `smooth_`.
void Shrinkage::take(double cells_averaged, bool by_class, double offset) {
  const auto [counts, found, expected, squares] = class_sums<4>([&](size_t i) {
    return std::array{1.0, smooth_[i] * left[i], smooth_noise_[i] * noise[i],
                      smooth_[i] * smooth_[i]};
  });
  const auto gain = [&](double count, double of_map, double of_noise) {
    const double patches = std::max(count, 1.0) / std::max(cells_averaged, 1e-300);
    return of_map -
           (kNoiseMargin + kMarginOfOnePatch / std::sqrt(patches)) * std::max(of_noise, 0.0);
  };
  const auto total = [](const ByClass& values) {
    return sum_range(0, values.size(), [&](size_t j) { return values[j]; });
  };
  const double most = by_class ? 1 : kMostOfLevels;
  const double common = std::clamp(
      gain(total(counts), total(found), total(expected)) / (total(squares) + 1e-300), 0.0, most);
  ByClass shares;
  for (size_t j = 0; j < kMostClasses; ++j) {
    shares[j] = common;
    if (!by_class || !(squares[j] > 0)) continue;
    const double own = std::clamp(gain(counts[j], found[j], expected[j]) / squares[j], 0.0, most);
    shares[j] += (own - common) * counts[j] / (counts[j] + (own > common ? 0.1 : 1) * kPooledCells);
  }
  for_each_index(team_, left.size(), [&](size_t i) {
    const double share = at(shares, i);
    left[i] -= static_cast<float>(share * (smooth_[i] + offset));
    noise_taken[i] += static_cast<float>(share * smooth_noise_[i]);
  });
}

void Shrinkage::take_classes(ConstView<float> pattern) {
  ByClass centres{};
  if (team_.any(!pattern.empty())) {
    const auto [weights, sums] = class_sums<2>([&](size_t i) {
      const double weight = gains[i] * gains[i];
      return std::array{weight, weight * pattern[i]};
    });
    for (size_t j = 0; j < kMostClasses; ++j) centres[j] = sums[j] / (weights[j] + 1e-300);
  }
  for_each_index(team_, left.size(), [&](size_t i) {
    smooth_[i] = gains[i] * (pattern.empty() ? 1 : pattern[i] - at(centres, i));
  });
  auto levels = class_sums<3>([&](size_t i) {
    return std::array{smooth_[i] * left[i], smooth_[i] * (noise[i] - noise_taken[i]),
                      smooth_[i] * smooth_[i]};
  });
  for (size_t j = 0; j < kMostClasses; ++j) {
    levels[0][j] /= levels[2][j] + 1e-300;
    levels[1][j] /= levels[2][j] + 1e-300;
  }
  for_each_index(team_, left.size(), [&](size_t i) {
    smooth_noise_[i] = smooth_[i] * at(levels[1], i);
    smooth_[i] *= at(levels[0], i);
  });
  take(0, false);
}

void Shrinkage::take_scales() {
  const ConstView<double> wavenumbers = space_.wavenumbers();
  if (!(wavenumbers.back() > 0)) return;
  // About a cell or, on the sphere, half the shortest wave.
  const bool on_grid = dynamic_cast<const Grid*>(&space_) != nullptr;
  const double finest = (on_grid ? 1.4 : 0.7) * std::numbers::pi / wavenumbers.back();
  const auto [counts, squares] = class_sums<2>(
      [&](size_t i) { return std::array{1.0, static_cast<double>(gains[i]) * gains[i]}; });
  ByClass norms;
  for (size_t j = 0; j < kMostClasses; ++j) norms[j] = squares[j] / (counts[j] + 1e-300) + 1e-3;

  for (int scale = kScales - 1; scale >= 0; --scale) {
    const double width = finest * std::pow(kScaleRatio, scale);
    const auto gaussian = [&](double power) {
      std::vector<double> values(wavenumbers.size());
      std::ranges::transform(wavenumbers, values.begin(), [=](double k) {
        return std::exp(-std::min(power * k * k * width * width / 2, 100.0));
      });
      return make_table(space_, team_, [&](size_t shell) { return values[shell]; });
    };
    const double cells_averaged = 1 / table_variance(space_, gaussian(2));
    if (4 * cells_averaged > static_cast<double>(space_.whole_size())) continue;
    for_each_index(team_, left.size(), [&](size_t i) {
      smooth_[i] = gains[i] * left[i];
      smooth_noise_[i] = gains[i] * (noise[i] - noise_taken[i]);
    });
    Covariance smoothing(space_, gaussian(1), team_);
    smoothing.apply(smooth_, smooth_);
    smoothing.apply(smooth_noise_, smooth_noise_);
    for_each_index(team_, left.size(), [&](size_t i) {
      const double factor = gains[i] / at(norms, i);
      smooth_[i] *= factor;
      smooth_noise_[i] *= factor;
    });
    take(cells_averaged, true);
  }
}

void Shrinkage::take_cells(double offset) {
  for_each_index(team_, left.size(), [&](size_t i) {
    smooth_[i] = left[i];
    smooth_noise_[i] = noise[i] - noise_taken[i];
  });
  take(static_cast<double>(space_.whole_size()) / static_cast<double>(space_.whole_mode_count()),
       true, offset);
}

}  // namespace fieldwright
