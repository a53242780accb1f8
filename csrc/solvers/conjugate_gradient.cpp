#include "solvers/conjugate_gradient.hpp"

#include <algorithm>
#include <cmath>

#include "base/errors.hpp"
#include "base/vectors.hpp"

namespace fieldwright {

namespace {

// The promise is an error within 10 tol. Iteration takes 6 of that and leaves the rest to rounding.
constexpr double kPromisedBound = 10;
constexpr double kIterationBound = 6;
constexpr double kSmallestTol = 1e-16;

// Beyond the size of the system, at which exact arithmetic would have finished.
constexpr size_t kSpareIterations = 50;

// The errors of CG fall like a power of the iteration or faster, so the last gains tell the rest.
// They may be this share of the goal: the longer the run, the less likely that it only paused.
constexpr double kTrustPerIteration = 0.01;
constexpr double kMostTrust = 0.3;
constexpr double kNegligible = 1e-3;
constexpr size_t kFewestIterations = 4;

constexpr const char* kBreakdown =
    "the solver met a value that is not finite or a matrix that is not positive definite. Check "
    "the units of the power and the noise, and put your own operators through check_operator";

}  // namespace

ConjugateGradient::ConjugateGradient(LinearSystem& system, const Threads& threads)
    : system_(system),
      threads_(threads),
      solution_(system.size()),
      residual_(system.size()),
      direction_(system.size()),
      work_(system.size()) {}

void ConjugateGradient::restart() {
  ErrorGains gains = system_.error_gains();
  if (dense_ && dense_->usable()) gains.least_eigenvalue = 0;
  squared_residual_ = dot(threads_, residual_, residual_);
  const double residual_norm = std::sqrt(squared_residual_);
  require(std::isfinite(residual_norm * gains.residual), kBreakdown);
  tracker_.start(gains, residual_norm);
  preconditioned_ = 0;
}

// Returns false, with no step taken, if the matrix is not positive along the direction.
bool ConjugateGradient::step(View<double> x) {
  double* residual = residual_.data();
  double* direction = direction_.data();
  const double* work = work_.data();

  double preconditioned = squared_residual_;
  const double* guide = work;
  if (dense_ && dense_->usable()) {
    preconditioned = dense_->apply(residual_, work_);
  } else if (system_.is_preconditioned()) {
    preconditioned = system_.precondition(residual_, work_);
  } else {
    guide = residual;
  }
  const double beta = preconditioned_ > 0 ? preconditioned / preconditioned_ : 0;
  if (beta == 0) {
    copy(threads_, {guide, x.size()}, direction_);
  } else {
    for_each_index(threads_, x.size(),
                   [=](size_t i) { direction[i] = guide[i] + beta * direction[i]; });
  }
  preconditioned_ = preconditioned;
  tracker_.record_direction(preconditioned, beta);

  const auto [curvature, field_step] = system_.apply(direction_, work_);
  const double alpha = preconditioned / curvature;
  if (!(std::isfinite(alpha) && alpha > 0 && std::isfinite(field_step))) return false;
  squared_residual_ = sum_each_index(threads_, x.size(), [=](size_t i) {
    x[i] += alpha * direction[i];
    residual[i] -= alpha * work[i];
    return residual[i] * residual[i];
  });
  tracker_.record_step(alpha * field_step, std::sqrt(squared_residual_));
  field_norm_ += alpha * field_step;
  step_gain_ = alpha * preconditioned / 2;
  ++iterations_;
  return true;
}

bool ConjugateGradient::goal_met(double tol) const {
  const double allowed = std::max(tol, kSmallestTol) * field_norm_;
  return tracker_.bound() <= kIterationBound * allowed && tracker_.estimate() <= allowed;
}

// Returns false at the iteration limit.
bool ConjugateGradient::iterate(View<double> x, const SolveOptions& options) {
  while (!goal_met(options.tol)) {
    if (iterations_ >= options.max_iterations) return false;
    if (!dense_ && x.size() <= DensePreconditioner::kLargestSize &&
        iterations_ >= x.size() + kSpareIterations) {
      dense_.emplace(system_);
      restart();
    }
    require(step(x), kBreakdown);
    if (options.monitor && field_norm_ > 0) {
      options.monitor(std::max(tracker_.bound() / kIterationBound, tracker_.estimate()) /
                      (options.tol * field_norm_));
    }
  }
  return true;
}

void ConjugateGradient::evaluate() {
  field_norm_ = system_.evaluate(solution_, work_);
  require(std::isfinite(field_norm_), kBreakdown);
}

SolveReport ConjugateGradient::solve(const SolveOptions& options, ConstView<double> start) {
  require(options.tol > 0 && options.tol < 1, "tol must lie between 0 and 1");
  iterations_ = 0;
  if (start.empty()) {
    fill(threads_, solution_, 0);
    field_norm_ = system_.right_hand_side(residual_);
  } else {
    require(start.size() == solution_.size(), "the start has the wrong size for its system");
    copy(threads_, start, solution_);
    evaluate();
    copy(threads_, work_, residual_);
  }
  restart();
  // The field itself is computed only when the goal seems met, since that costs an iteration.
  bool finished = false;
  do {
    finished = iterate(solution_, options);
    evaluate();
  } while (finished && !goal_met(options.tol));

  const double drift = std::sqrt(squared_distance(threads_, work_, residual_));
  const double bound = tracker_.bound() + system_.error_gains().residual * drift;
  if (!finished) return report(Outcome::kIterationLimit, tracker_.estimate(), bound);
  if (bound > kPromisedBound * options.tol * field_norm_) return refine(options);
  return report(Outcome::kConverged, tracker_.estimate(), bound);
}

Reduction ConjugateGradient::reduce(double target, size_t max_iterations, bool resume) {
  if (!resume) {
    fill(threads_, solution_, 0);
    system_.right_hand_side(residual_);
  }
  restart();
  for (iterations_ = 0; squared_residual_ > target * target;) {
    if (iterations_ >= max_iterations) return {Outcome::kIterationLimit, iterations_};
    if (!step(solution_)) return {Outcome::kIndefinite, iterations_};
  }
  return {Outcome::kConverged, iterations_};
}

Reduction ConjugateGradient::descend(double share, const DescentOptions& options) {
  fill(threads_, solution_, 0);
  system_.right_hand_side(residual_);
  restart();
  gains_.reserve(options.max_iterations + 1);
  gains_.assign(1, 0);
  for (iterations_ = 0; squared_residual_ > 0;) {
    const double total = gains_.back();
    const double later = total - gains_[iterations_ / 2];
    const double trust =
        std::min(kTrustPerIteration * static_cast<double>(iterations_), kMostTrust);
    const bool slowed = later <= share * total || total <= kNegligible * options.gain ||
                        (later <= trust * options.gain && later <= total / 3);
    const bool trusted = iterations_ >= options.patience || (total > options.gain && share > 0);
    if (iterations_ >= kFewestIterations && slowed && trusted) break;
    if (iterations_ > 0 && squared_residual_ <= kNegligible * options.gain) break;
    if (iterations_ >= options.max_iterations) {
      return {Outcome::kIterationLimit, iterations_, total};
    }
    if (!step(solution_)) return {Outcome::kIndefinite, iterations_, total};
    gains_.push_back(total + step_gain_);
  }
  return {Outcome::kConverged, iterations_, gains_.back()};
}

// The recurrence has drifted from the true residual, perhaps harmlessly. Solving for the true
// residual both removes the error that the drift stands for and measures it.
SolveReport ConjugateGradient::refine(const SolveOptions& options) {
  Buffer correction(solution_.size());
  for (double previous = HUGE_VAL;;) {
    copy(threads_, work_, residual_);
    fill(threads_, correction, 0);
    restart();
    const bool finished = iterate(correction, options);
    const double change = system_.apply(correction, work_).field_step;
    add_scaled(threads_, 1, correction, solution_);
    evaluate();
    const double error = std::max(change, tracker_.estimate());
    const double bound = change + tracker_.bound();
    if (!finished) return report(Outcome::kIterationLimit, error, bound);
    const double allowed = options.tol * field_norm_;
    if (change <= 3 * allowed && bound <= kPromisedBound * allowed && options.tol >= kSmallestTol) {
      return report(Outcome::kConverged, error, bound);
    }
    if (change >= previous / 2) return report(Outcome::kRoundingLimit, error, bound);
    previous = change;
  }
}

SolveReport ConjugateGradient::report(Outcome outcome, double error, double bound) const {
  const auto relative = [&](double value) { return value == 0 ? 0 : value / field_norm_; };
  return {outcome, iterations_, relative(error), relative(bound)};
}

}  // namespace fieldwright
