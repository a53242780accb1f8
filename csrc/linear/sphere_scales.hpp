// A signal's spectrum on the sphere as a sum of smooth, compact blobs of doubling size.
#pragma once

#include <vector>

#include "base/view.hpp"

namespace fieldwright {

struct Scale {
  std::vector<double> filter;  // F, up to its last ℓ
  double variance;             // c
};

// A low-pass Kaiser window. Its kernel's side lobes are about exp(−β) of the peak.
std::vector<double> kaiser_filter(size_t lmax, double beta);

// From fine to coarse, such that Σ c F² + T / (1 + w T) is close to the spectrum T. The second term
// is the variance that data of weight w leave.
std::vector<Scale> fit_scales(ConstView<double> spectrum, double weight);

// The filter whose kernel is the square of this one's, with a gain of 1 at ℓ = 0.
std::vector<double> squared_kernel(ConstView<double> filter);

}  // namespace fieldwright
