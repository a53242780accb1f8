#include "masks/estimator.hpp"

#include <algorithm>
#include <cmath>
#include <numbers>

#include "base/errors.hpp"

namespace fieldwright {

namespace {

// A ridge this large, relative to the data's weight, bounds the error well enough by itself.
constexpr double kBoundingRidge = 1e-10;

// Zeros if there are none.
std::vector<double> checked(const std::vector<double>& values, size_t degrees, const char* name) {
  if (values.empty()) return std::vector(degrees, 0.0);
  require(values.size() == degrees, "a spectrum needs one value for each degree");
  for (const double value : values) {
    if (value >= 0 && value < HUGE_VAL) continue;
    throw InvalidInput(
        phrase("%s cannot be negative and must be finite, but has the value %g.", name, value));
  }
  return values;
}

}  // namespace

Estimator::Estimator(const Masking& masking, const MaskSpectra& spectra)
    : has_noise_power(!spectra.noise_power.empty()) {
  const size_t degrees = masking.sphere().lmax() + 1;
  const auto signal = checked(spectra.power, degrees, "power");
  const auto noise = checked(spectra.noise_power, degrees, "noise_power");
  const auto ridge = checked(spectra.regularization, degrees, "regularization");
  const bool optimal = masking.has_noise();
  require(!spectra.power.empty() || !(optimal || has_noise_power),
          "A noise level can only be used with the field's spectrum. Give power too.");
  require(!optimal || spectra.regularization.empty(),
          "With noise_variance, power regularises the solve. Leave out regularization.");
  const double area = masking.sphere().cell_volume();
  const double peak = masking.gains().peak;
  for (size_t l = 0; l < degrees; ++l) {
    const double share = noise[l] > 0 ? signal[l] / (signal[l] + noise[l]) : 1;
    const double scale = optimal ? std::sqrt((signal[l] + noise[l]) / area) : 1;
    columns.scale.push_back(scale);
    columns.ridge.push_back(optimal ? 1 : std::max(ridge[l], smallest_ridge(peak)));
    columns.output.push_back(share * scale);
    kept.push_back(share);
    scatter.push_back(std::sqrt(share * noise[l] / area));
    lost_variance += share * noise[l] * static_cast<double>(2 * l + 1) / (4 * std::numbers::pi);
  }
  is_regularized = std::ranges::max(columns.ridge) > smallest_ridge(peak);
  bounds_error = optimal || std::ranges::min(columns.ridge) >= kBoundingRidge * peak * peak;
}

}  // namespace fieldwright
