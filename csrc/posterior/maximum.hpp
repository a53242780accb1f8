// The most probable field, and Laplace's approximation around it.
#pragma once

#include <cstdint>
#include <optional>

#include "posterior/posterior.hpp"
#include "posterior/reweighting.hpp"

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
  Reduction descend(const DescentOptions& options);

  // Whether, at the posterior's last evaluation, the data are so precise that `descend` and the
  // solves go through the Wiener filter. They then cannot be cut short and taken up again.
  bool reweights() const;

  // Solves with the posterior's present curvature, from x, which it replaces.
  Reduction solve(ConstView<double> right_hand_side, View<double> x, const DescentOptions& options);

  // The same for the right-hand side that makes x a draw: the excitation plus the score.
  Reduction solve_draw(std::uint64_t seed, std::uint64_t draw, View<double> x,
                       const DescentOptions& options);

  // A draw of s less its value at the point. The covariance is the inverse of the Hessian, without
  // the places at which the likelihood curves the wrong way.
  SolveReport fluctuate(std::uint64_t seed, std::uint64_t draw, const SolveOptions& options,
                        View<double> field);

  size_t transforms() const;

 private:
  bool is_stiffer_than(double limit) const;
  Reweighting& reweighting();
  NewtonReport find_free(const SolveOptions& options);
  NewtonReport find_within_domain(const SolveOptions& options);

  Posterior& posterior_;
  Team team_;
  NewtonSolver newton_;
  std::optional<Reweighting> reweighting_;
  bool drawing_ = false;
};

// s becomes the field, moved this far into its domain if it has one.
void to_allowed_field(const Model& model, View<double> values, double margin);

}  // namespace fieldwright
