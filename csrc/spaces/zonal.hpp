// Axisymmetric functions and their harmonic coefficients w_k (Hamann et al. 2023, Eq. 5.1).
#pragma once

#include <vector>

#include "base/function_ref.hpp"
#include "base/view.hpp"

namespace fieldwright {

// By a quadrature in cos θ. `weighted_values` are the function at its nodes times their weights.
void zonal_coefficients(ConstView<double> colatitudes, ConstView<double> weighted_values,
                        View<double> coefficients);

// The sum of w_k Y_k0 at each colatitude.
void zonal_values(ConstView<double> coefficients, ConstView<double> colatitudes,
                  View<double> values);

// A mask is not a polynomial, so it is integrated over panels in θ that end at its kinks and jumps.
class MaskPanels {
 public:
  using Profile = FunctionRef<void(ConstView<double> colatitudes, View<double> values)>;

  // The profile must outlive the panels, which resolve all degrees up to `mask_lmax`.
  MaskPanels(Profile profile, size_t mask_lmax);

  void split_at(ConstView<double> colatitudes);

  // Finds the kinks and jumps. If there are too many, it returns the coefficients' likely error.
  double refine();

  // The odd coefficients of a mask that mirrors itself in the equator are exactly zero.
  void integrate(View<double> coefficients) const;

 private:
  Profile profile_;
  std::vector<double> edges_;
};

}  // namespace fieldwright
