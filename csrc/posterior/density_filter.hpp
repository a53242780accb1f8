// The most probable density field (Kitaura et al. 2010), and Laplace's approximation around it.
#pragma once

#include "posterior/density_posterior.hpp"

namespace fieldwright {

// The posterior must outlive it. One thread may use it at a time.
class DensityFilter {
 public:
  DensityFilter(DensityPosterior& posterior, const Team& team);

  // Leaves the posterior evaluated at the maximum.
  NewtonReport solve(const SolveOptions& options);

  ConstView<double> mode() const { return newton_.point(); }

  // After `solve`: a draw of s less its most probable value. The covariance is the inverse of the
  // Hessian, without the cells in which the likelihood curves the wrong way.
  SolveReport fluctuate(std::uint64_t seed, std::uint64_t draw, const SolveOptions& options,
                        View<double> field);

 private:
  DensityPosterior& posterior_;
  Team team_;
  NewtonSolver newton_;
  bool drawing_ = false;
};

}  // namespace fieldwright
