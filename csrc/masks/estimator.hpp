// What the spectra and the regularisation make of the least-squares problem, degree by degree.
#pragma once

#include <vector>

#include "masks/masking.hpp"

namespace fieldwright {

// Each has a value for each degree, or is empty.
struct MaskSpectra {
  std::vector<double> power;
  std::vector<double> noise_power;     // of noise added before masking
  std::vector<double> regularization;  // Σ of Hamann et al. (2023, Eq. 4.12)
};

struct Estimator {
  Estimator(const Masking& masking, const MaskSpectra& spectra);

  Columns columns;
  std::vector<double> kept;     // the share of the solution that is signal (Eq. 4.9)
  std::vector<double> scatter;  // the deviation of a mode that noise before masking leaves
  double lost_variance = 0;     // the same in a pixel; 4π times this is Eq. 4.7
  bool has_noise_power;
  bool is_regularized;
  bool bounds_error;  // whether the ridge does so by itself
};

}  // namespace fieldwright
