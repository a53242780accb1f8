// By how much a posterior's integral exceeds that of its Gaussian approximation.
#pragma once

#include <string>

#include "estimation/log_determinant.hpp"
#include "posterior/posterior.hpp"

namespace fieldwright {

struct Annealed {
  Estimate log_ratio;
  std::string doubt;  // why its error may be too small
};

// Annealed importance sampling (Neal 2001) with Hamiltonian moves, from exact draws of the Gaussian
// to the posterior and back. The two directions err to opposite sides (Grosse et al. 2015).
//
// `gaussian` must have been evaluated at the centre, and have a curvature of at least 1. `exact` is
// a second posterior of the same model.
Annealed anneal(Posterior& gaussian, Posterior& exact, ConstView<double> centre,
                const Effort& effort);

}  // namespace fieldwright
