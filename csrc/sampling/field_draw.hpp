// The field of a linear Gaussian model, drawn afresh by the Wiener filter.
#pragma once

#include "linear/wiener.hpp"
#include "sampling/joint_posterior.hpp"

namespace fieldwright {

// Precise data beside a gap make trajectories long, but not the Wiener filter's solves.
class FieldDraw {
 public:
  // The posterior must outlive it.
  explicit FieldDraw(JointPosterior& posterior);

  static bool suits(const Model& model);

  // Replaces the state's modes by a draw at its parameters, if the solve converges.
  SolveReport run(JointState& state, const DrawAddress& address, const SolveOptions& options);

  size_t transforms() const { return transforms_; }  // of the last run

 private:
  JointPosterior& posterior_;
  const Model& model_;
  Buffer variances_;
  Prior prior_;
  std::optional<LinearModel> linear_;
  std::optional<WienerSolver> solver_;
  Buffer field_;
  size_t transforms_ = 0;
};

}  // namespace fieldwright
