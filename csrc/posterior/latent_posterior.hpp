// The posterior of a Gaussian field that is measured through a link (Knollmüller et al. 2018, §V).
#pragma once

#include "model/cell_link.hpp"
#include "posterior/field_likelihood.hpp"
#include "solvers/multiscale_preconditioner.hpp"
#include "solvers/newton.hpp"

namespace fieldwright {

// The energy ½ |ξ − centre|² + L(f(s)) + tilt · s of s = offset + Y S^½ ξ. Its curvature is
// 1 + S^½ Yᵀ (F M F + Δ) Y S^½, with the likelihood's Fisher matrix M and diagonal F and Δ.
// It refers to the likelihood and the link.
class LatentPosterior final : public Objective {
 public:
  LatentPosterior(FieldLikelihood& likelihood, const CellLink& link);

  // For each shell: the power and, for the preconditioner, a smooth form of the variance of a mode
  // times that of `probe_information`.
  void set_prior(ConstView<double> power, ConstView<double> strengths);

  // One value for all cells, or one for each. An empty tilt is zero.
  void set_offset(ConstView<double> offset, ConstView<double> tilt);

  // With a sign of ±1, the minimum is a draw: the prior is centred on a draw from itself, and mock
  // noise is added to the data. For a linear link that draw is exact.
  void perturb(std::uint64_t seed, std::uint64_t draw, double sign);

  size_t size() const override { return space_.mode_count(); }
  Evaluation evaluate(ConstView<double> x, double damping, View<double> gradient) override;
  Product apply_curvature(ConstView<double> direction, View<double> product) override;
  double precondition(ConstView<double> residual, View<double> result) override;

  // Sets F to the link's slope at x, and Δ to this share of the rest of the Hessian (Eq. 43).
  void linearize(ConstView<double> x, double share);

  // A draw whose covariance is Yᵀ F M F Y.
  void draw_score(std::uint64_t seed, std::uint64_t draw, View<double> modes);

  // The same for Yᵀ M Y, in units of the likelihood's mean coverage.
  void probe_information(View<double> modes);

  size_t transforms() const { return transform_->count(); }

 private:
  // Leaves f(s) in `field_`, ∂L/∂f in `pull_`, and f″ in `diagonal_`.
  Energy visit(ConstView<double> x);

  const Space& space_;
  Team team_;
  FieldLikelihood& likelihood_;
  const CellLink& link_;
  std::unique_ptr<Transform> transform_;
  MultiscalePreconditioner preconditioner_;
  bool prepared_ = false;
  Buffer amplitudes_;
  Buffer offset_;
  Buffer tilt_;
  Buffer centre_;
  Buffer modes_;
  Buffer earlier_modes_;  // S^½ ξ of the last evaluation
  Buffer field_;
  Buffer pushed_;
  Buffer pull_;
  Buffer slopes_;
  Buffer diagonal_;
  double largest_amplitude_ = 0;
};

// Minimises that energy, and solves with its curvature.
class LatentSolver {
 public:
  LatentSolver(FieldLikelihood& likelihood, const CellLink& link)
      : team_(likelihood.team()), posterior_(likelihood, link), newton_(posterior_, team_) {}

  LatentPosterior& posterior() { return posterior_; }

  // Each starts from x, and replaces it.
  NewtonReport minimize(View<double> x, const SolveOptions& options);
  Reduction descend(View<double> x, const DescentOptions& options);
  Reduction solve(ConstView<double> right_hand_side, View<double> x, const DescentOptions& options);

 private:
  Team team_;
  LatentPosterior posterior_;
  NewtonSolver newton_;
};

}  // namespace fieldwright
