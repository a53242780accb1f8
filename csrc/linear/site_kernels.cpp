#include "linear/site_kernels.hpp"

#include <algorithm>
#include <cmath>

#include "responses/sparse_matrix.hpp"

namespace fieldwright {

namespace {

constexpr double kStepsPerOctave = 4;

// Of the least spread in the table, times the square of the largest wavenumber.
constexpr double kLeastSpread = 1e-8;

// Four points of a square lattice have the spread a² / 2, and stand for an area of 4 a².
constexpr double kAreaPerSpread = 8;

}  // namespace

bool may_be_points(const WhitenedData& observation) {
  return observation.noise_covariance == nullptr &&
         observation.instrument == dynamic_cast<const SparseMatrix*>(observation.instrument);
}

AveragingError::AveragingError(const Space& space, ConstView<double> variances, size_t dimensions,
                               double kink_spacing) {
  const ConstView<double> wavenumbers = space.wavenumbers();
  const double lowest = wavenumbers[1];
  const double highest = wavenumbers.back();
  least_spread_ = kLeastSpread / (highest * highest);
  const auto steps = [](double ratio) {
    return static_cast<size_t>(kStepsPerOctave * std::log2(ratio));
  };
  const auto factor = [](size_t step) {
    return std::exp2(static_cast<double>(step) / kStepsPerOctave);
  };
  std::vector<double> peaks(steps(highest / lowest) + 1, 0.0);  // of the power, in bands of k
  const auto shells = space.entry_shells();
  for (size_t entry = 0; entry < shells.size(); ++entry) {
    if (shells[entry] == 0) continue;
    double& peak = peaks[steps(wavenumbers[shells[entry]] / lowest)];
    peak = std::max(peak, variances[entry] * space.cell_volume());
  }
  errors_.resize(steps(4 / (lowest * lowest * least_spread_)) + 1, 0.0);
  for (size_t step = 0; step < errors_.size(); ++step) {
    const double spread = least_spread_ * factor(step + 1);
    const double volume = std::pow(kAreaPerSpread * spread, static_cast<double>(dimensions) / 2);
    const double bend = std::max(spread, std::sqrt(spread) * kink_spacing / 4);
    for (size_t band = 0; band < peaks.size(); ++band) {
      // A wave's mean is less than its value at the centroid by this share.
      const double loss = std::min(std::pow(lowest * factor(band), 2) * bend / 4, 1.0);
      errors_[step] = std::max(errors_[step], peaks[band] * loss * loss / volume);
    }
  }
}

double AveragingError::operator()(double spread) const {
  if (!(spread > least_spread_)) return 0;
  const auto step = static_cast<size_t>(kStepsPerOctave * std::log2(spread / least_spread_));
  return errors_[std::min(step, errors_.size() - 1)];
}

}  // namespace fieldwright
