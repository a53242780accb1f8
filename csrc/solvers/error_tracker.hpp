#pragma once

#include <array>

#include "solvers/linear_system.hpp"

namespace fieldwright {

// Follows one run of CG, and says how far the field is from its limit. Both figures are absolute.
class ErrorTracker {
 public:
  // Begins a run whose first residual has this norm.
  void start(const ErrorGains& gains, double residual_norm);

  // A new search direction, from a residual with rᵀ M⁻¹ r = `preconditioned` and CG's β.
  void record_direction(double preconditioned, double beta);

  // The step along it changed the field by `field_step` and left a residual of this norm.
  void record_step(double field_step, double residual_norm);

  // What the system's close bound would be now, to judge by the last one; and that bound itself.
  double foreseen_bound() const { return bound_ / looseness_; }
  void record_close_bound(double close);

  // Holds in exact arithmetic however slowly CG converges, but may be far too large.
  double bound() const { return bound_; }

  // Extrapolates the recent steps. Close when CG converges steadily, too small when it stagnates.
  double estimate() const;

 private:
  static constexpr size_t kHistory = 256;

  ErrorGains gains_{};
  double bound_ = 0;
  double energy_bound_ = 0;
  double radau_ratio_ = 1;
  double looseness_ = 1;  // of the bound from the residual's norm, over the close one
  size_t steps_ = 0;
  std::array<double, kHistory> recent_steps_{};
};

}  // namespace fieldwright
