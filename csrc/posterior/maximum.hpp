// The most probable field, and Laplace's approximation around it.
#pragma once

#include <cstdint>

#include "posterior/posterior.hpp"

namespace fieldwright {

// The posterior must outlive it. One thread may use it at a time.
class Maximum {
 public:
  explicit Maximum(Posterior& posterior);

  // The point that the next search starts from, and that the last one found. At first it is zero.
  ConstView<double> point() const { return newton_.point(); }
  void move_to(ConstView<double> point);

  // To a tolerance on the field. A Gaussian contrast is held to densities and rates of at least
  // zero. This and the next leave the posterior evaluated at the point.
  NewtonReport find(const SolveOptions& options);

  // Until the energy is settled.
  Reduction descend(const DescentOptions& options) { return newton_.descend(options); }

  // The field at the point, within its domain.
  void write_field(View<double> field) const;

  // Solves with the posterior's present curvature, from x, which it replaces.
  Reduction solve(ConstView<double> right_hand_side, View<double> x, const DescentOptions& options);

  // A draw of s less its value at the point. The covariance is the inverse of the Hessian, without
  // the places at which the likelihood curves the wrong way.
  SolveReport fluctuate(std::uint64_t seed, std::uint64_t draw, const SolveOptions& options,
                        View<double> field);

 private:
  NewtonReport find_within_domain(const SolveOptions& options);

  Posterior& posterior_;
  Team team_;
  NewtonSolver newton_;
  bool drawing_ = false;
};

// s becomes the field, moved into its domain if it has one.
void to_allowed_field(const Model& model, View<double> values);

}  // namespace fieldwright
