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

size_t steps(double ratio) { return static_cast<size_t>(kStepsPerOctave * std::log2(ratio)); }

double factor(size_t step) { return std::exp2(static_cast<double>(step) / kStepsPerOctave); }

// Of the power, in bands of k that grow from the lowest by one factor.
std::vector<double> band_peaks(const Space& space, ConstView<double> variances) {
  const ConstView<double> wavenumbers = space.wavenumbers();
  std::vector<double> of_shells(wavenumbers.size(), 0.0);
  const auto shells = space.entry_shells();
  for (size_t entry = 0; entry < shells.size(); ++entry)
    of_shells[shells[entry]] = std::max(of_shells[shells[entry]], variances[entry]);
  std::vector<double> peaks(steps(wavenumbers.back() / wavenumbers[1]) + 1, 0.0);
  for (size_t shell = 1; shell < wavenumbers.size(); ++shell) {
    double& peak = peaks[steps(wavenumbers[shell] / wavenumbers[1])];
    peak = std::max(peak, of_shells[shell] * space.cell_volume());
  }
  return peaks;
}

}  // namespace

bool may_be_points(const WhitenedData& observation) {
  return observation.noise_covariance == nullptr &&
         (observation.is_in_cells() ||
          dynamic_cast<const SparseMatrix*>(observation.instrument) != nullptr);
}

AveragingError::AveragingError(const Space& space, ConstView<double> variances, size_t dimensions,
                               double kink_spacing)
    : dimensions_(static_cast<double>(dimensions)) {
  const ConstView<double> wavenumbers = space.wavenumbers();
  const double lowest = wavenumbers[1];
  const double highest = wavenumbers.back();
  least_spread_ = kLeastSpread / (highest * highest);
  const std::vector<double> peaks = band_peaks(space, variances);
  peak_ = std::ranges::max(peaks);
  errors_.resize(steps(4 / (lowest * lowest * least_spread_)) + 1, 0.0);
  for (size_t step = 0; step < errors_.size(); ++step) {
    const double spread = least_spread_ * factor(step + 1);
    const double volume = std::pow(kAreaPerSpread * spread, dimensions_ / 2);
    const double bend = std::max(spread, std::sqrt(spread) * kink_spacing / 4);
    for (size_t band = 0; band < peaks.size(); ++band) {
      // A wave's mean is less than its value at the centroid by this share.
      const double loss = std::min(std::pow(lowest * factor(band), 2) * bend / 4, 1.0);
      errors_[step] = std::max(errors_[step], peaks[band] * loss * loss / volume);
    }
  }
}

double AveragingError::of_wave(double wavenumber, double spread) const {
  if (!(spread > least_spread_)) return 0;
  const double loss = std::min(wavenumber * wavenumber * spread / 4, 1.0);
  return peak_ * loss * loss / std::pow(kAreaPerSpread * spread, dimensions_ / 2);
}

double AveragingError::operator()(double spread) const {
  if (!(spread > least_spread_)) return 0;
  const auto step = static_cast<size_t>(kStepsPerOctave * std::log2(spread / least_spread_));
  return errors_[std::min(step, errors_.size() - 1)];
}

LongWaveDrift::LongWaveDrift(const Space& space, ConstView<double> variances, size_t dimensions)
    : lowest_(space.wavenumbers()[1]) {
  const std::vector<double> peaks = band_peaks(space, variances);
  for (size_t band = 0; band <= peaks.size(); ++band) {
    double longer = 0;
    double shorter = 0;
    for (size_t other = 0; other < peaks.size(); ++other) {
      double& most = other < band ? longer : shorter;
      most = std::max(most, peaks[other]);
    }
    const double volume = std::pow(2 / (lowest_ * factor(band)), static_cast<double>(dimensions));
    drifts_.push_back(std::sqrt(std::max(longer - shorter, 0.0) / volume));
  }
}

double LongWaveDrift::operator()(double radius) const {
  const double ratio = std::clamp(1 / (radius * lowest_), 1.0, 1e30);
  return drifts_[std::min(steps(ratio), drifts_.size() - 1)];
}

}  // namespace fieldwright
