#include "solvers/newton.hpp"

#include <algorithm>
#include <cmath>

#include "base/errors.hpp"
#include "base/vectors.hpp"

namespace fieldwright {

namespace {

constexpr size_t kLeastPatience = 80;
constexpr size_t kMostHalvings = 60;

// The factor by which an inner solve reduces its residual.
constexpr double kLoosestForcing = 0.2;
constexpr double kTightestForcing = 1e-3;

constexpr double kSufficientDecrease = 1e-4;
constexpr double kPromisedBound = 10;

// Of an inner solve's gain in energy.
constexpr double kDescentForcing = 0.1;
constexpr double kLooseDescentForcing = 0.25;

// Without a preconditioner, CG may pause for this many iterations before it gains again.
constexpr size_t kPlainPatience = 150;

// Of the gain that was foreseen for a share of a step along a path.
constexpr double kPathDecrease = 0.1;

// The share that is tried first is this many times the last one, and at least the second.
constexpr double kPathGrowth = 4;
constexpr double kShortestPath = 0.01;

// Down an exponential tail a step gains more than foreseen, by 26% at most.
constexpr double kTailGain = 1.15;

// A step whose solve took this many iterations is worth correcting, by solves that are shorter by
// the next factor.
constexpr size_t kCostlyIterations = 90;
constexpr size_t kCorrectionShare = 6;
constexpr size_t kMostCorrections = 4;
constexpr double kCorrectionForcing = 0.03;
constexpr double kValleyDecrease = 0.3;
constexpr double kHighestWall = 1e4;  // in units of the step's foreseen gain

// Precise data can make steps this short while a gap is wrong, so longer ones prove nothing.
constexpr double kStillField = 1e-7;

// Steps in a row that gain neither energy nor gradient, after which rounding is to blame.
constexpr size_t kMostIdleSteps = 5;

constexpr const char* kNotFinite =
    "the likelihood is not finite where the search starts. Check the bias or link, and the units "
    "of the power and the data";

}  // namespace

double CurvatureSystem::right_hand_side(View<double> b) {
  for_each_index(team_, size(), [=, minus_rhs = minus_rhs_](size_t i) { b[i] = -minus_rhs[i]; });
  return 0;
}

Product CurvatureSystem::apply(ConstView<double> direction, View<double> product) {
  return objective_.apply_curvature(direction, product);
}

double CurvatureSystem::precondition(ConstView<double> residual, View<double> result) {
  return objective_.precondition(residual, result);
}

double CurvatureSystem::evaluate(ConstView<double> x, View<double> residual) {
  const double norm = apply(x, residual).field_step;
  for_each_index(team_, size(), [=, minus_rhs = minus_rhs_](size_t i) {
    residual[i] = -minus_rhs[i] - residual[i];
  });
  return norm;
}

NewtonSolver::NewtonSolver(Objective& objective, const Team& team)
    : objective_(objective),
      team_(team),
      point_(objective.size()),
      gradient_(objective.size()),
      system_(objective, gradient_, team),
      solver_(system_, team),
      patience_(kLeastPatience) {
  fill(team, point_, 0);
}

void NewtonSolver::evaluate(double damping) {
  damping_ = damping;
  state_ = objective_.evaluate(point_, damping, gradient_);
  gradient_norm_ = std::sqrt(dot(team_, gradient_, gradient_));
}

// Whether the preconditioner pays cannot be foreseen, so a slow solve goes on the other way.
Reduction NewtonSolver::find_step(double forcing, size_t most_iterations) {
  Reduction total;
  for (size_t attempt = 0;; ++attempt) {
    const size_t allowed = std::min(patience_, most_iterations - total.iterations);
    const Reduction part = solver_.reduce(forcing * gradient_norm_, allowed, attempt > 0);
    total = {part.outcome, total.iterations + part.iterations};
    if (part.outcome != Outcome::kIterationLimit || total.iterations >= most_iterations) {
      patience_ = std::max(kLeastPatience, 3 * part.iterations);
      return total;
    }
    system_.set_preconditioned(!system_.is_preconditioned());
    if (attempt % 2 != 0) patience_ *= 3;
  }
}

// Returns the share of the step that was taken: zero if none lowers the energy.
double NewtonSolver::search_line() {
  const ConstView<double> step = solver_.solution();
  const double slope = dot(team_, gradient_, step);
  const double ceiling = state_.energy + state_.rounding;
  const double damping = damping_;
  double share = 1;
  double taken = 0;
  for (size_t halving = 0; halving < kMostHalvings; ++halving, share /= 2) {
    add_scaled(team_, share - taken, step, point_);
    taken = share;
    evaluate(halving == 0 ? damping / 10 : std::clamp(4 * damping, 0.01, 1.0));
    const bool lower = state_.energy <= ceiling + kSufficientDecrease * share * slope;
    if (lower && std::isfinite(gradient_norm_)) return share;
  }
  add_scaled(team_, -taken, step, point_);
  evaluate(1);
  return 0;
}

void NewtonSolver::begin() {
  evaluate(1);
  require(std::isfinite(state_.energy + gradient_norm_), kNotFinite);
}

NewtonReport NewtonSolver::minimize(const SolveOptions& options) {
  require(options.tol > 0 && options.tol < 1, "tol must lie between 0 and 1");
  NewtonReport report;
  report.error = gradient_norm_ > 0 ? 1 : 0;
  const auto finish = [&](Outcome outcome) {
    report.outcome = outcome;
    report.error_bound = gradient_norm_ > 0 ? state_.field_gain * gradient_norm_ : 0;
    report.error = std::min(report.error, report.error_bound);
    return report;
  };
  double forcing = kLoosestForcing;
  double least_gradient = gradient_norm_;
  size_t idle_steps = 0;
  size_t tiny_steps = 0;
  while (gradient_norm_ > 0) {
    if (report.iterations >= options.max_iterations) return finish(Outcome::kIterationLimit);
    const Reduction inner = find_step(forcing, options.max_iterations - report.iterations);
    report.iterations += std::max<size_t>(inner.iterations, 1);
    if (inner.outcome == Outcome::kIndefinite) {
      if (damping_ == 1) return finish(Outcome::kRoundingLimit);
      evaluate(std::clamp(4 * damping_, 0.1, 1.0));
      continue;
    }
    const double earlier_energy = state_.energy;
    const double earlier_gradient = gradient_norm_;
    const double share = search_line();
    ++report.steps;

    // After a full step, the field's error has fallen about as much as the gradient.
    const bool clean = share == 1 && inner.outcome == Outcome::kConverged;
    const double change = state_.field_change;
    const double ratio = std::min(gradient_norm_ / earlier_gradient, 0.8);
    if (clean) report.error = change * ratio / (1 - ratio);
    const double bound = state_.latent_gain * gradient_norm_;
    const double excess = std::max(report.error, bound / kPromisedBound) / options.tol;
    if (options.monitor) options.monitor(excess);
    // With huge counts, rounding in the gradient keeps the bound high although the field is still.
    const double still = std::min(options.tol / 10, kStillField);
    const bool tiny = clean && forcing <= kTightestForcing && change <= still;
    tiny_steps = tiny ? tiny_steps + 1 : 0;
    if ((clean && excess <= 1) || tiny_steps == 2) break;

    const bool gained =
        state_.energy < earlier_energy - state_.rounding || gradient_norm_ < 0.8 * least_gradient;
    least_gradient = std::min(least_gradient, gradient_norm_);
    idle_steps = gained ? 0 : idle_steps + 1;
    if (idle_steps == kMostIdleSteps) return finish(Outcome::kRoundingLimit);

    // No tighter than the quadratic model deserves, nor than the goal needs.
    forcing = clean ? std::max(change, 0.8 / excess) : kLoosestForcing;
    forcing =
        idle_steps > 0 ? kTightestForcing : std::clamp(forcing, kTightestForcing, kLoosestForcing);
  }
  return finish(Outcome::kConverged);
}

void NewtonSolver::move_to(ConstView<double> point) {
  require(point.size() == point_.size(), "each mode needs one value");
  copy(team_, point, point_);
}

// With precise data the minimum lies at the end of a narrow, curved valley. A long step climbs its
// wall, and a few short solves lead back down, so a step is judged only after those. Returns the
// share of the step that was taken, or zero if the point is as it was.
double NewtonSolver::search_valley(const Reduction& step, double share, size_t& iterations) {
  if (origin_.empty()) origin_ = Buffer(point_.size());
  if (stride_.empty()) stride_ = Buffer(point_.size());
  copy(team_, point_, origin_);
  copy(team_, solver_.solution(), stride_);
  const double start = state_.energy;
  const DescentOptions correction{0, step.iterations / kCorrectionShare};
  for (size_t halving = 0; halving < kMostHalvings; ++halving, share /= 2) {
    copy(team_, origin_, point_);
    add_scaled(team_, share, stride_, point_);
    evaluate(halving == 0 ? damping_ / 10 : 1);
    const double goal = start - kValleyDecrease * share * step.gain;
    for (size_t round = 0; std::isfinite(state_.energy + gradient_norm_); ++round) {
      if (state_.energy <= goal + state_.rounding) return share;
      const double excess = state_.energy - goal;
      if (round == kMostCorrections || excess > kHighestWall * step.gain) break;
      if (damping_ < 1) evaluate(1);
      iterations += solver_.descend(kCorrectionForcing, correction).iterations;
      search_line();
      if (state_.energy - goal > excess / 2) break;
    }
  }
  copy(team_, origin_, point_);
  evaluate(1);
  return 0;
}

// Returns the share of the step that was taken, or zero if the point is as it was.
double NewtonSolver::search_path(const Reduction& step, double share) {
  if (origin_.empty()) origin_ = Buffer(point_.size());
  copy(team_, point_, origin_);
  const double ceiling = state_.energy + state_.rounding;
  const double damping = damping_;
  bool curved = true;
  const auto reach = [&](double part, bool bent, double new_damping) {
    copy(team_, origin_, point_);
    add_scaled(team_, part, solver_.solution(), point_);
    objective_.follow_path(part, bent, point_);
    evaluate(new_damping);
    return std::isfinite(state_.energy + gradient_norm_) ? state_.energy : HUGE_VAL;
  };
  for (size_t halving = 0; halving < kMostHalvings; ++halving, share /= 2) {
    const double goal = ceiling - kPathDecrease * share * step.gain;
    const double next = halving == 0 ? damping / 10 : std::clamp(4 * damping, 0.01, 1.0);
    const double energy = reach(share, curved, next);
    if (energy <= goal) return share;
    if (!curved || halving != 1) continue;
    // The bend can cost more than it saves, if it is rough and the prior smooth.
    const double straight = reach(share, false, next);
    if (straight <= goal) return share;
    curved = energy <= straight;
  }
  reach(0, false, 1);
  return 0;
}

DescentOptions NewtonSolver::with_patience(DescentOptions options) {
  system_.set_preconditioned(objective_.has_preconditioner());
  if (!system_.is_preconditioned()) options.patience = kPlainPatience;
  return options;
}

// Takes the last step once more, if that gains.
void NewtonSolver::go_further() {
  const double energy = state_.energy;
  const double damping = damping_;
  add_scaled(team_, 1, solver_.solution(), point_);
  evaluate(damping);
  if (state_.energy < energy && std::isfinite(gradient_norm_)) return;
  add_scaled(team_, -1, solver_.solution(), point_);
  evaluate(damping);
}

Reduction NewtonSolver::descend(const DescentOptions& options) {
  Reduction total{.outcome = Outcome::kIterationLimit, .gain = HUGE_VAL};
  double reach = 1;
  double forcing = kDescentForcing;
  while (total.iterations < options.max_iterations) {
    const Reduction inner = solver_.descend(
        forcing, with_patience({options.gain, options.max_iterations - total.iterations}));
    total.iterations += std::max<size_t>(inner.iterations, 1);
    // The way to where the curvature turned negative is still downhill.
    const bool indefinite = inner.outcome == Outcome::kIndefinite;
    if (indefinite && damping_ == 1) return {Outcome::kRoundingLimit, total.iterations, total.gain};
    const double earlier = state_.energy;
    const bool on_path = objective_.plan_path(solver_.solution());
    const bool costly = !on_path && inner.iterations >= kCostlyIterations;
    const double share = on_path  ? search_path(inner, reach)
                         : costly ? search_valley(inner, reach, total.iterations)
                                  : search_line();
    if (on_path) reach = std::clamp(kPathGrowth * share, kShortestPath, 1.0);
    const bool beyond = !costly && share == 1 && earlier - state_.energy > kTailGain * inner.gain;
    if (beyond) go_further();
    if (indefinite && damping_ < 1) evaluate(1);
    // Where the quadratic model is poor, there is no use in finding its minimum well.
    forcing = beyond || (!costly && share < 1) ? kLooseDescentForcing : kDescentForcing;
    if (costly) reach = std::clamp(2 * share, 0.25, 1.0);
    const double gain = std::max(earlier - state_.energy, share * inner.gain);
    // A step that was cut short says less than the one before it.
    const bool whole = inner.outcome == Outcome::kConverged || std::isinf(total.gain);
    total.gain = whole ? gain : std::max(gain, total.gain);
    const bool settled = total.gain <= std::max(options.gain, state_.rounding);
    if (settled && inner.outcome == Outcome::kConverged) {
      return {Outcome::kConverged, total.iterations, total.gain};
    }
  }
  return total;
}

Reduction NewtonSolver::descend_curvature(const DescentOptions& options) {
  return solver_.descend(0, with_patience(options));
}

SolveReport NewtonSolver::solve_curvature(double gain, const SolveOptions& options) {
  system_.set_gain(gain);
  return solver_.solve(options);
}

}  // namespace fieldwright
