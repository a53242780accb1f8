// The one linear solver that every method uses.
#pragma once

#include <cstdint>
#include <functional>
#include <optional>
#include <vector>

#include "base/buffer.hpp"
#include "base/team.hpp"
#include "solvers/dense_preconditioner.hpp"
#include "solvers/error_tracker.hpp"
#include "solvers/linear_system.hpp"

namespace fieldwright {

struct SolveOptions {
  double tol = 1e-6;  // the relative L2 error of the field
  size_t max_iterations = 20000;
  // If set, told after each iteration by what factor the error has yet to fall.
  std::function<void(double excess)> monitor;
};

enum class Outcome : std::uint8_t { kConverged, kIterationLimit, kRoundingLimit, kIndefinite };

struct SolveReport {
  Outcome outcome = Outcome::kConverged;
  size_t iterations = 0;
  double error = 0;        // estimated, relative to the field
  double error_bound = 0;  // at most 10 tol if converged
};

struct Reduction {
  Outcome outcome = Outcome::kConverged;
  size_t iterations = 0;
  double gain = 0;  // by how much ½ xᵀ A x − bᵀ x fell, if it was followed
};

// An energy counts as converged once it can fall by no more than about `gain`.
struct DescentOptions {
  double gain;
  size_t max_iterations;
  size_t patience = 0;  // CG may pause for this many iterations before it gains that much
};

// Preconditioned CG that stops when the field's estimated error is below tol and its bound is below
// 10 tol. It checks the result against the true residual, and refines it if rounding has
// interfered. Where the system has products in single precision it iterates with those, for as long
// as the true residual follows. The system, which must outlive the solver, is left holding the
// field.
class ConjugateGradient {
 public:
  ConjugateGradient(LinearSystem& system, const Team& team);

  // From `start`, or from zero if that is empty.
  SolveReport solve(const SolveOptions& options, ConstView<double> start = {});

  // An inexact solve, for Newton's method: it only brings the residual's norm down to `target`, and
  // stops if the matrix is not positive. With `resume` it goes on from the last such solve. The
  // reduction must be modest, since the true residual is not checked.
  Reduction reduce(double target, size_t max_iterations, bool resume);

  // The same for A ≥ 1, judged by the energy: it stops once the later half of its iterations has
  // gained at most `share` of the total, or much less than the goal.
  Reduction descend(double share, const DescentOptions& options);

  ConstView<double> solution() const { return solution_; }

 private:
  template <typename Real>
  struct Vectors {
    Vectors() = default;
    explicit Vectors(size_t size) : residual(size), direction(size), work(size) {}

    Array<Real> residual;
    Array<Real> direction;
    Array<Real> work;  // in turn M⁻¹ r, A p, and the true residual
  };

  void begin(ConstView<double> residual, Products<float>* single);
  void begin_at_zero(Products<float>* single);
  void restart();
  bool step(View<double> x);
  template <typename Real>
  bool step(Products<Real>& products, Vectors<Real>& vectors, View<Real> x);
  void collect_single_steps();
  void tell_monitor(const SolveOptions& options) const;
  std::optional<SolveReport> solve_in_single(Products<float>& single, const SolveOptions& options);
  bool goal_met(double tol) const;
  bool iterate(View<double> x, const SolveOptions& options);
  void evaluate(View<double> residual);
  SolveReport refine(const SolveOptions& options);
  SolveReport report(Outcome outcome, double error, double bound) const;

  LinearSystem& system_;
  Team team_;
  Buffer solution_;
  Vectors<double> exact_;              // pages that are never touched cost nothing
  Array<float> single_steps_;          // their sum, which the solution has yet to get
  Vectors<float> scaled_;              // these two in units of `scale_`
  Products<float>* single_ = nullptr;  // set during a run in single precision
  double scale_ = 1;
  std::optional<DensePreconditioner> dense_;
  ErrorTracker tracker_;
  double preconditioned_ = 0;  // rᵀ M⁻¹ r of the last direction; zero at a restart
  double squared_residual_ = 0;
  double field_norm_ = 0;  // exact after evaluate(), and a guess between
  size_t iterations_ = 0;
  double step_gain_ = 0;
  std::vector<double> gains_;  // in all, after each iteration of descend()
};

}  // namespace fieldwright
