// The posterior of a Gaussian field, given linear measurements with Gaussian noise.
#pragma once

#include <memory>
#include <vector>

#include "linear/wiener_system.hpp"
#include "model/observation.hpp"
#include "solvers/conjugate_gradient.hpp"

namespace fieldwright {

// Sets up once, and then solves for the mean and any number of draws. The space and whatever the
// observations refer to must outlive it. One thread may use it at a time.
class WienerSolver {
 public:
  // `variances` is the prior's mode table, and is needed only here.
  WienerSolver(const Space& space, ConstView<double> variances, ConstView<Observation> observations,
               const Team& team);

  // The posterior mean or, given an address, that posterior draw minus the mean.
  // `unknowns` may hold the system's solution for a like problem, and gets the new one.
  SolveReport solve(const std::optional<DrawAddress>& address, const SolveOptions& options,
                    View<double> field, View<double> unknowns = {});

  WienerSystem& system() const { return *system_; }
  const Space& space() const { return space_; }

 private:
  const Space& space_;
  std::unique_ptr<WienerSystem> system_;
  ConjugateGradient solver_;
};

}  // namespace fieldwright
