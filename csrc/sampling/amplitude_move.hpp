// A short Hamiltonian trajectory in the logarithms of the spectrum's amplitudes.
#pragma once

#include <vector>

#include "base/function_ref.hpp"
#include "model/amplitude_prior.hpp"

namespace fieldwright {

using Values = std::vector<double>;

// Where a step stands in its warm-up.
struct Stage {
  size_t step;
  size_t warmup;

  bool is_tuning() const { return step < warmup; }
  bool is_settling() const { return 4 * step < warmup; }
  bool is_measuring() const { return !is_settling() && 4 * step < 3 * warmup; }

  // The gain of a Robbins–Monro update. It starts afresh when the settling ends.
  double gain() const;
};

struct Slope {
  double energy = 0;
  Values gradient;
};

// It tunes its masses and its step in the warm-up, and is a valid Metropolis move after it.
struct AmplitudeMove {
  // Inside a trajectory the gradient may be `loose`, and the energy is not used.
  using Likelihood = FunctionRef<Slope(const Values& theta, bool loose)>;

  size_t most_leaps = 1;
  double step_size = 0.5;
  double measured = 0;  // the number of values that `masses` is the mean of
  Values masses;

  // `start` is the likelihood at `theta`, and `guess` a rough curvature of it. Returns the
  // probability of acceptance, and leaves the likelihood's energy at the new `theta` in `start`.
  double run(Values& theta, Slope& start, const Values& guess, Likelihood likelihood,
             const InverseGamma& prior, const Stage& stage, const RandomStream& stream);
};

}  // namespace fieldwright
