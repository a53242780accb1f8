// The outer iteration of the critical filters: the spectrum, and with it the posterior's state.
#pragma once

#include <algorithm>

#include "estimation/mixing.hpp"
#include "estimation/uncertainty.hpp"

namespace fieldwright {

// Follows the spectrum. A non-linear one has a `state` that must settle along with it.
class SpectrumPosterior {
 public:
  virtual ~SpectrumPosterior() = default;

  // For this power in each band, with solves good to about `tol`. It sets the members below.
  virtual BandSums update(const Values& power, double tol) = 0;

  // Of the data's energy in the log power, at the last update: the best first, the safest last.
  virtual std::vector<Values> curvatures(const BandSums& sums) = 0;

  // Why the last update's field cannot be trusted, if its solves did not test that.
  virtual std::string field_error() { return {}; }

  Values field;
  Values state;
  Values state_change;
  std::string cause;  // why a solve stopped short
  size_t draws = 0;   // that it uses now; none if it is exact
  size_t most_draws = 0;
  size_t transforms = 0;
};

struct CriticalOptions {
  double tol = 1e-3;  // the relative change of the field
  // Few draws can keep a faint field wandering, far within their own scatter. So tol grows to this
  // once the steps drag on.
  double loosest_tol = 0.03;
  size_t max_steps = 200;
};

// The draws that the search takes, if the result is to have so many.
inline size_t critical_draws(size_t samples, bool lognormal) {
  return lognormal ? std::max<size_t>(samples, 16) : std::max<size_t>(samples / 4, 4);
}

// With the posterior's own state, all that a checkpoint holds.
struct CriticalState {
  Values log_power;
  size_t steps = 0;
  double tol = 0;
  double distance = 1;  // the last relative change of the spectrum or the posterior's state
};

// After each step the posterior is at the state's spectrum. It refers to the problem's parts, the
// prior and the posterior.
class CriticalSearch {
 public:
  CriticalSearch(const SpectrumProblem& problem, const LogPowerPrior& prior,
                 SpectrumPosterior& posterior, const CriticalOptions& options);

  const CriticalState& state() const { return state_; }

  // Before the first step. The mixing starts afresh.
  void restore(CriticalState state);

  // Returns by what factor the changes have yet to fall.
  double step();

  bool is_over() const { return over_; }
  double error() const { return error_; }              // the field's last relative change
  const std::string& cause() const { return cause_; }  // empty if it converged

  Values power() const { return problem_.latent.usable_power(state_.log_power); }
  BandSpectrum spectrum();
  const BandSums& sums() const { return sums_; }

 private:
  void move();
  double field_change();

  SpectrumProblem problem_;
  const LogPowerPrior& prior_;
  SpectrumPosterior& posterior_;
  CriticalOptions options_;
  CriticalState state_;
  AndersonMixer mixer_;
  BandSums sums_;  // these five are of the last step
  SpectrumStep next_;
  Values earlier_field_;
  double allowed_gain_ = 0;
  double unsettled_ = 0;
  double error_ = 1;
  bool over_ = false;
  std::string cause_;
};

}  // namespace fieldwright
