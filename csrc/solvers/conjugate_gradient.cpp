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

// A run in single precision ends once it has reduced the residual by the first factor. If the true
// residual has not fallen by the second, double precision takes over.
constexpr double kSingleReach = 1e-6;
constexpr double kSingleProgress = 1e-2;

// Early steps are nearly orthogonal in the field. Adding their norms would suggest too large a
// field, and cause a needless evaluation.
constexpr size_t kOrthogonalSteps = 30;

constexpr const char* kBreakdown =
    "the solver met a value that is not finite or a matrix that is not positive definite. Check "
    "the units of the power and the noise, and put your own operators through check_operator";

}  // namespace

ConjugateGradient::ConjugateGradient(LinearSystem& system, const Team& team)
    : system_(system), team_(team), solution_(system.size()), exact_(system.size()) {}

// Starts a run from this residual, in single precision if there are `single` products.
void ConjugateGradient::begin(ConstView<double> residual, Products<float>* single) {
  squared_residual_ = dot(team_, residual, residual);
  single_ = std::isnormal(squared_residual_) && !dense_ ? single : nullptr;
  if (single_ == nullptr) {
    scale_ = 1;
    scaled_ = {};
    single_steps_ = {};
    if (residual.data() != exact_.residual.data()) copy(team_, residual, exact_.residual);
  } else {
    scale_ = std::sqrt(squared_residual_);
    if (single_steps_.empty()) {
      // New arrays in their place give back the pages that earlier runs have touched.
      for (Buffer* unused : {&exact_.direction, &exact_.work}) *unused = Buffer(residual.size());
      scaled_ = Vectors<float>(residual.size());
      single_steps_ = Array<float>(residual.size());
    }
    for_each_index(team_, residual.size(),
                   [steps = single_steps_.data()](size_t i) { steps[i] = 0; });
    narrow(team_, 1 / scale_, residual, scaled_.residual);
  }
  restart();
}

void ConjugateGradient::restart() {
  ErrorGains gains = system_.error_gains();
  if (dense_ && dense_->usable()) gains.least_eigenvalue = 0;
  const double residual_norm = std::sqrt(squared_residual_);
  require(std::isfinite(residual_norm * gains.residual), kBreakdown);
  tracker_.start(gains, residual_norm);
  preconditioned_ = 0;
}

void ConjugateGradient::collect_single_steps() {
  for_each_index(team_, single_steps_.size(),
                 [x = solution_.data(), steps = single_steps_.data(), scale = scale_](size_t i) {
                   x[i] += scale * steps[i];
                   steps[i] = 0;
                 });
}

// Returns false, with no step taken, if the matrix is not positive along the direction. A
// single-precision step reaches x only when it is collected.
bool ConjugateGradient::step(View<double> x) {
  return single_ != nullptr ? step<float>(*single_, scaled_, single_steps_)
                            : step<double>(system_, exact_, x);
}

template <typename Real>
bool ConjugateGradient::step(Products<Real>& products, Vectors<Real>& vectors, View<Real> x) {
  Real* residual = vectors.residual.data();
  Real* direction = vectors.direction.data();
  const Real* work = vectors.work.data();
  const double squared_scale = scale_ * scale_;

  double preconditioned = squared_residual_;
  const Real* guide = work;
  if (dense_ && dense_->usable()) {
    preconditioned = dense_->apply(exact_.residual, exact_.work);
  } else if (system_.is_preconditioned()) {
    preconditioned = squared_scale * products.precondition(vectors.residual, vectors.work);
  } else {
    guide = residual;
  }
  const double beta = preconditioned_ > 0 ? preconditioned / preconditioned_ : 0;
  if (beta == 0) {
    for_each_index(team_, x.size(), [=](size_t i) { direction[i] = guide[i]; });
  } else {
    for_each_index(team_, x.size(), [=, kept = static_cast<Real>(beta)](size_t i) {
      direction[i] = guide[i] + kept * direction[i];
    });
  }
  preconditioned_ = preconditioned;
  tracker_.record_direction(preconditioned, beta);

  const auto [curvature, unit_step] = products.apply(vectors.direction, vectors.work);
  const double alpha = preconditioned / (squared_scale * curvature);
  if (!(std::isfinite(alpha) && alpha > 0 && std::isfinite(unit_step))) return false;
  const auto advance = [=, share = static_cast<Real>(alpha)](size_t i) {
    x[i] += share * direction[i];
    residual[i] -= share * work[i];
    return residual[i] * residual[i];
  };
  squared_residual_ = squared_scale * sum_each_index(team_, x.size(), advance);
  const double field_step = alpha * scale_ * unit_step;
  tracker_.record_step(field_step, std::sqrt(squared_residual_));
  const bool orthogonal = single_ != nullptr && iterations_ < kOrthogonalSteps;
  field_norm_ = orthogonal ? std::hypot(field_norm_, field_step) : field_norm_ + field_step;
  if (single_ == nullptr) field_norm_ = system_.follow_step(alpha).value_or(field_norm_);
  step_gain_ = alpha * preconditioned / 2;
  ++iterations_;
  return true;
}

void ConjugateGradient::tell_monitor(const SolveOptions& options) const {
  if (!options.monitor || field_norm_ <= 0) return;
  options.monitor(std::max(tracker_.foreseen_bound() / kIterationBound, tracker_.estimate()) /
                  (options.tol * field_norm_));
}

bool ConjugateGradient::goal_met(double tol) const {
  const double allowed = std::max(tol, kSmallestTol) * field_norm_;
  return tracker_.bound() <= kIterationBound * allowed && tracker_.estimate() <= allowed;
}

// Returns false at the iteration limit.
bool ConjugateGradient::iterate(View<double> x, const SolveOptions& options) {
  while (!goal_met(options.tol)) {
    if (iterations_ >= options.max_iterations) return false;
    if (!dense_ && !team_.is_distributed() && x.size() <= DensePreconditioner::kLargestSize &&
        iterations_ >= x.size() + kSpareIterations) {
      dense_.emplace(system_);
      restart();
    }
    require(step(x), kBreakdown);
    tell_monitor(options);
    const double allowed = std::max(options.tol, kSmallestTol) * field_norm_;
    if (!goal_met(options.tol) && tracker_.estimate() <= allowed &&
        tracker_.foreseen_bound() <= kIterationBound * allowed) {
      tracker_.record_close_bound(system_.bound_closely(exact_.residual));
    }
  }
  return true;
}

void ConjugateGradient::evaluate(View<double> residual) {
  field_norm_ = system_.evaluate(solution_, residual);
  require(std::isfinite(field_norm_), kBreakdown);
}

// Runs in single precision, each from the true residual of the last. Returns nothing if double
// precision has to go on from the solution and the true residual that they leave.
std::optional<SolveReport> ConjugateGradient::solve_in_single(Products<float>& single,
                                                              const SolveOptions& options) {
  for (double previous = HUGE_VAL;; previous = scale_) {
    begin(exact_.residual, &single);
    if (single_ == nullptr || scale_ > kSingleProgress * previous) return std::nullopt;
    bool sound = true;
    const auto goes_on = [&] {
      return sound && !goal_met(options.tol) && iterations_ < options.max_iterations &&
             std::sqrt(squared_residual_) > kSingleReach * scale_;
    };
    do {
      while (goes_on()) {
        sound = step(solution_);
        tell_monitor(options);
      }
      collect_single_steps();
      evaluate(exact_.residual);
    } while (goes_on());
    if (!sound) return std::nullopt;
    if (!goal_met(options.tol)) continue;

    const auto drift = [exact = exact_.residual.data(), scaled = scaled_.residual.data(),
                        scale = scale_](size_t i) {
      const double difference = exact[i] - scale * scaled[i];
      return difference * difference;
    };
    const double hidden =
        system_.error_gains().residual * std::sqrt(sum_each_index(team_, solution_.size(), drift));
    const double bound = tracker_.bound() + hidden;
    if (bound <= kPromisedBound * options.tol * field_norm_) {
      return report(Outcome::kConverged, tracker_.estimate(), bound);
    }
  }
}

SolveReport ConjugateGradient::solve(const SolveOptions& options, ConstView<double> start) {
  require(options.tol > 0 && options.tol < 1, "tol must lie between 0 and 1");
  iterations_ = 0;
  if (!team_.any(!start.empty())) {
    fill(team_, solution_, 0);
    field_norm_ = system_.right_hand_side(exact_.residual);
  } else {
    require(start.size() == solution_.size(), "the start has the wrong size for its system");
    copy(team_, start, solution_);
    evaluate(exact_.residual);
  }
  if (Products<float>* single = system_.single()) {
    if (const auto solved = solve_in_single(*single, options)) return *solved;
  }
  begin(exact_.residual, nullptr);
  // The field itself is computed only when the goal seems met, since that costs an iteration.
  bool finished = false;
  do {
    finished = iterate(solution_, options);
    evaluate(exact_.work);
  } while (finished && !goal_met(options.tol));

  const double drift = std::sqrt(squared_distance(team_, exact_.work, exact_.residual));
  const double bound = tracker_.bound() + system_.error_gains().residual * drift;
  if (!finished) return report(Outcome::kIterationLimit, tracker_.estimate(), bound);
  if (bound > kPromisedBound * options.tol * field_norm_) return refine(options);
  return report(Outcome::kConverged, tracker_.estimate(), bound);
}

// The solution's array holds b for a moment, so that a run in single precision touches no other
// doubles.
void ConjugateGradient::begin_at_zero(Products<float>* single) {
  system_.right_hand_side(solution_);
  begin(solution_, single);
  fill(team_, solution_, 0);
}

Reduction ConjugateGradient::reduce(double target, size_t max_iterations, bool resume) {
  if (resume) {
    restart();
  } else {
    begin_at_zero(system_.single());
  }
  Outcome outcome = Outcome::kConverged;
  for (iterations_ = 0; outcome == Outcome::kConverged && squared_residual_ > target * target;) {
    if (iterations_ >= max_iterations) {
      outcome = Outcome::kIterationLimit;
    } else if (!step(solution_)) {
      outcome = Outcome::kIndefinite;
    }
  }
  collect_single_steps();
  return {outcome, iterations_};
}

Reduction ConjugateGradient::descend(double share, const DescentOptions& options) {
  begin_at_zero(nullptr);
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
    begin(exact_.work, nullptr);
    fill(team_, correction, 0);
    const bool finished = iterate(correction, options);
    const double change = system_.apply(correction, exact_.work).field_step;
    add_scaled(team_, 1, correction, solution_);
    evaluate(exact_.work);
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
