#include "solvers/error_tracker.hpp"

#include <algorithm>
#include <cmath>

namespace fieldwright {

namespace {

// Under Planck's mask the close bound is 30 to 70 times lower than the plain one. It is allowed no
// more than the second factor, so that the residual, which is the error of the predicted data in
// units of their noise, stays small too.
constexpr double kUsualLooseness = 30;
constexpr double kMostLooseness = 64;

// The next attempt is made late enough to allow for the looseness to change by this factor.
constexpr double kLoosenessDrift = 1.2;

}  // namespace

void ErrorTracker::start(const ErrorGains& gains, double residual_norm) {
  gains_ = gains;
  bound_ = gains.residual * residual_norm;
  energy_bound_ = HUGE_VAL;
  radau_ratio_ = 1;
  looseness_ = gains.has_close_bound ? kUsualLooseness : 1;
  steps_ = 0;
}

void ErrorTracker::record_close_bound(double close) {
  const double gain = close < bound_ ? std::min(bound_ / close, kMostLooseness) : 1;
  bound_ /= gain;
  looseness_ = std::max(gain / kLoosenessDrift, 1.0);
}

// The Gauss–Radau bound on eᵀ A e in the form of Meurant & Tichý (2019). CG never raises eᵀ A e, so
// the bound still holds after the step.
void ErrorTracker::record_direction(double preconditioned, double beta) {
  radau_ratio_ /= radau_ratio_ + beta;
  if (gains_.least_eigenvalue <= 0) return;
  energy_bound_ =
      gains_.energy * std::sqrt(preconditioned * radau_ratio_ / gains_.least_eigenvalue);
}

void ErrorTracker::record_step(double field_step, double residual_norm) {
  recent_steps_[steps_++ % kHistory] = field_step;
  bound_ = std::min(energy_bound_, gains_.residual * residual_norm);
}

// Sums the steps over two windows, and continues the geometric series that they start. The windows
// grow with the run, since slow convergence is also uneven.
double ErrorTracker::estimate() const {
  if (steps_ < 2) return bound_;
  const size_t window = std::clamp<size_t>(steps_ / 8, 1, kHistory / 2);
  double later = 0;
  double earlier = 0;
  for (size_t back = 1; back <= window; ++back) {
    later += recent_steps_[(steps_ - back) % kHistory];
    earlier += recent_steps_[(steps_ - back - window) % kHistory];
  }
  return later < earlier ? std::min(bound_, later * later / (earlier - later)) : bound_;
}

}  // namespace fieldwright
