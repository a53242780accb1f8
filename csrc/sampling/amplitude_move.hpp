// A short Hamiltonian trajectory in the logarithms of the spectrum's amplitudes.
#pragma once

#include <vector>

#include "base/function_ref.hpp"
#include "model/amplitude_prior.hpp"
#include "sampling/chain.hpp"

namespace fieldwright {

struct Slope {
  double energy = 0;
  Values gradient;
};

// It tunes its masses and its step in the warm-up, and is a valid Metropolis move after it.
struct AmplitudeTrajectory {
  // Inside a trajectory the gradient may be `loose`, and the energy is not used.
  using Likelihood = FunctionRef<Slope(const Values& theta, bool loose)>;

  size_t most_leaps = 1;
  double step_size = 0.5;
  double measured = 0;  // the number of values that `masses` is the mean of
  Values masses;

  void declare(ChainState& state, const std::string& name);

  // `start` is the likelihood at `theta`, and `guess` a rough curvature of it. Returns the
  // probability of acceptance, and leaves the likelihood's energy at the new `theta` in `start`.
  double run(Values& theta, Slope& start, const Values& guess, Likelihood likelihood,
             ConstView<InverseGamma> priors, const Stage& stage, const RandomStream& stream);
};

}  // namespace fieldwright
