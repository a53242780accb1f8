// Tells, from the residual and the conditioning, whether a plain solve can be believed.
#pragma once

#include <functional>
#include <string>

#include "masks/mask_solver.hpp"

namespace fieldwright {

// It damps singular values under 1e-12 of the largest, which float64 cannot resolve.
constexpr double smallest_ridge(double peak_gain) { return 1e-24 * peak_gain * peak_gain; }

// How many data there are, and by how much the mask multiplies the field in them.
struct MaskGains {
  size_t data_count;
  double peak;
  double rms;
};

// Errors are relative, and come from the data, not from the solver.
struct Diagnosis {
  double condition = 0;
  double residual = 0;
  double likely_error = 0;
  double worst_error = 0;
  std::string complaint;
};

// The variance of white noise that has the power of a map's residual just above lmax. Signal above
// lmax is concentrated there, and does far more harm than its total suggests.
double error_level(const Sphere& sphere, const Team& team, ConstView<double> gains,
                   ConstView<double> data, ConstView<double> field);

// Of the solver's last solve. `map_error_level` is empty unless the data are a map.
Diagnosis diagnose(const MaskSolver& solver, const MaskGains& gains, double tol, bool regularized,
                   const std::function<double()>& map_error_level);

}  // namespace fieldwright
