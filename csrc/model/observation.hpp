// Data in units of their noise.
#pragma once

#include <cstdint>

#include "responses/mode_filter.hpp"
#include "responses/operator.hpp"

namespace fieldwright {

// data = instrument(Y filter(modes)) + noise. It owns nothing that it refers to.
struct Observation {
  ConstView<double> root_weight;    // W^½, the inverse of the noise's deviation; zero if unobserved
  ConstView<double> whitened_data;  // W^½ data
  const ModeFilter* filter = nullptr;
  const Operator* instrument = nullptr;

  // If set, the covariance of the noise; W^½ then only scales the data and marks what is observed.
  const Operator* noise_covariance = nullptr;

  // Patterns that the whitened data may hold in any amount: orthonormal rows of the data's length.
  ConstView<double> templates;

  // Each cell is measured directly, with noise of its own.
  bool is_pointwise() const {
    return filter == nullptr && instrument == nullptr && noise_covariance == nullptr &&
           templates.empty();
  }
};

// Throws unless the parts of the observation fit each other and the space.
void check_shapes(const Space& space, const Observation& observation);

enum class Likelihood : std::uint8_t { kGaussian, kPoisson };

enum class Defect : std::uint8_t { kNone, kBadValue, kBadScale };

struct DataSummary {
  size_t observed = 0;
  double ignored_counts = 0;  // in cells where none are expected
  size_t fractional = 0;      // observed counts that are not whole numbers
  size_t missing = 0;         // cells whose count or expected count is NaN or UNSEEN
  size_t defects = 0;
  Defect defect = Defect::kNone;  // the first one
  size_t defect_index = 0;
};

// Takes data and variance, or counts and expected counts; `scales` may be one value for all.
// Counts N with mean λ(1 + δ) become data N / λ − 1 of weight λ (Kitaura et al. 2010, Eq. 46).
// With empty outputs it only takes the summary.
DataSummary whiten(Likelihood likelihood, ConstView<double> values, ConstView<double> scales,
                   const Team& team, View<double> root_weight, View<double> whitened_data);

}  // namespace fieldwright
