// Iteratively reweighted least squares, for precise data in single cells.
#pragma once

#include <optional>
#include <vector>

#include "linear/wiener.hpp"
#include "posterior/posterior.hpp"

namespace fieldwright {

// In the modes, CG must resolve the data to their noise before it sees a gap between them, and its
// energy can be still for thousands of iterations while the gap is wrong. The Wiener filter works
// on the data's side instead, and bounds the error of the field in all cells. So here each solve
// with the curvature is one Wiener filter, whose weights are the posterior's.
//
// The posterior must outlive it, and have no coupled terms and no constraint.
class Reweighting {
 public:
  // The search ends with a whole step that gains no more than `gain`, and changes the field by no
  // more than `tol`. Such a step measures the error.
  struct Goal {
    double gain;
    double tol;
    size_t max_iterations;
  };

  explicit Reweighting(Posterior& posterior);

  // From x, which it replaces. It leaves the posterior evaluated there.
  NewtonReport minimize(View<double> x, View<double> gradient, const Goal& goal);
  double last_gain() const { return last_gain_; }

  // With the positive part of the posterior's present weights: the field that the Wiener filter
  // gives for this address.
  SolveReport solve(const DrawAddress& address, const SolveOptions& options, View<double> field);

  // The same in whitened modes, whose energy is then within `gain` of the least.
  SolveReport solve_modes(const DrawAddress& address, double gain, size_t max_iterations,
                          View<double> x);

  size_t transforms() const { return transforms_; }

 private:
  struct Linearised {
    double move;  // that the data ask of the cells, as a norm in which each counts by its weight
    double size;  // the norm of what they ask the field to be
  };

  Linearised linearize();
  void take_weights();
  SolveReport filter(const std::optional<DrawAddress>& address, const SolveOptions& options,
                     bool warm);
  void whiten(ConstView<double> centre, View<double> x);
  double allowed_error(double gain) const;

  Posterior& posterior_;
  const Prior& prior_;
  Team team_;
  Buffer root_weight_;
  Buffer data_;  // at first the energy's gradient in s
  Buffer field_;
  Buffer step_;
  std::optional<WienerSolver> solver_;
  std::vector<double> unknowns_;
  double last_gain_ = 0;
  size_t transforms_ = 0;
};

}  // namespace fieldwright
