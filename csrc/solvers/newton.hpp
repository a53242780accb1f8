// Newton–Krylov minimisation on the shared CG.
#pragma once

#include <cstdint>

#include "solvers/conjugate_gradient.hpp"

namespace fieldwright {

// An energy ½ |x|² + L(x) of whitened variables, and a field that depends on them.
class Objective {
 public:
  struct Evaluation {
    double energy;
    double rounding;      // of the energy
    double field_change;  // since the last evaluation, relative to the field
    // Multiplied by the gradient's norm, these bound relative errors if L is convex.
    double latent_gain;
    double field_gain;
  };

  virtual ~Objective() = default;

  virtual size_t size() const = 0;

  // Also sets the curvature: the Hessian for a `damping` of 0, and for 1 a matrix that is at least
  // the identity and does not overshoot far from the minimum.
  virtual Evaluation evaluate(ConstView<double> x, double damping, View<double> gradient) = 0;

  virtual Product apply_curvature(ConstView<double> direction, View<double> product) = 0;

  // An approximate inverse of the curvature, which costs as much as one product with it and pays
  // only where the data are strong. Returns residual · result.
  virtual double precondition(ConstView<double> residual, View<double> result) = 0;

  // Whether, at the present curvature, the preconditioner is more than the identity.
  virtual bool has_preconditioner() { return true; }

  // An objective may know a better way to take a step than the straight line. `plan_path` then
  // returns true. `follow_path` comes before each evaluation along it: x is on the straight line at
  // this share of the step, and is moved to the path if that is to be `curved`.
  virtual bool plan_path(ConstView<double> /*step*/) { return false; }
  virtual void follow_path(double /*share*/, bool /*curved*/, View<double> /*x*/) {}

  // As LinearSystem::single(), until the curvature changes.
  virtual Products<float>* single_curvature() { return nullptr; }
};

// The curvature as a linear system. It refers to the objective and to `minus_rhs`.
class CurvatureSystem final : public LinearSystem {
 public:
  CurvatureSystem(Objective& objective, ConstView<double> minus_rhs, const Team& team)
      : objective_(objective), minus_rhs_(minus_rhs), team_(team) {}

  // The norm of the map from x to the latent field.
  void set_gain(double gain) { gain_ = gain; }
  void set_preconditioned(bool preconditioned) { preconditioned_ = preconditioned; }

  size_t size() const override { return objective_.size(); }
  ErrorGains error_gains() const override { return {gain_, gain_, preconditioned_ ? 0.0 : 1.0}; }
  bool is_preconditioned() const override { return preconditioned_; }
  Products<float>* single() override { return objective_.single_curvature(); }
  double right_hand_side(View<double> b) override;
  Product apply(ConstView<double> direction, View<double> product) override;
  double precondition(ConstView<double> residual, View<double> result) override;
  double evaluate(ConstView<double> x, View<double> residual) override;

 private:
  Objective& objective_;
  ConstView<double> minus_rhs_;
  Team team_;
  double gain_ = 1;
  bool preconditioned_ = false;
};

struct NewtonReport : SolveReport {
  size_t steps = 0;
};

// The objective must outlive it, and is left evaluated at the last point.
class NewtonSolver {
 public:
  NewtonSolver(Objective& objective, const Team& team);

  // Evaluates the objective at the last point, which is at first zero. A search needs this first.
  void begin();

  // `max_iterations` counts those of CG.
  NewtonReport minimize(const SolveOptions& options);

  // The same with the preconditioner, until the energy is settled. The gain is the last step's.
  Reduction descend(const DescentOptions& options);

  ConstView<double> point() const { return point_; }
  View<double> point() { return point_; }
  void move_to(ConstView<double> point);

  // Solves curvature × x = −gradient() in full, to a tolerance on the latent field, whose norm is
  // at most `gain` |x|.
  View<double> gradient() { return gradient_; }
  SolveReport solve_curvature(double gain, const SolveOptions& options);
  Reduction descend_curvature(const DescentOptions& options);
  ConstView<double> solution() const { return solver_.solution(); }

 private:
  void evaluate(double damping);
  Reduction find_step(double forcing, size_t most_iterations);
  double search_line();
  void go_further();
  double search_path(const Reduction& step, double share);
  DescentOptions with_patience(DescentOptions options);
  double search_valley(const Reduction& step, double share, size_t& iterations);

  Objective& objective_;
  Team team_;
  Buffer point_;
  Buffer gradient_;
  Buffer origin_;  // of a step that is being corrected
  Buffer stride_;
  CurvatureSystem system_;
  ConjugateGradient solver_;
  Objective::Evaluation state_{};
  double gradient_norm_ = 0;
  double damping_ = 1;
  size_t patience_;  // the iterations after which the other preconditioner is tried
};

}  // namespace fieldwright
