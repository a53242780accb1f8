#include "posterior/maximum.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "base/errors.hpp"
#include "base/random.hpp"
#include "base/vectors.hpp"
#include "spaces/grid.hpp"

namespace fieldwright {

namespace {

constexpr size_t kMostRounds = 200;
constexpr double kGreatestStiffening = 1e9;

// Squared ratios of signal to noise in a cell. Above the first, the energy no longer tells the
// error in a gap. Above the second, CG in the modes takes too long to bound it.
constexpr double kPreciseData = 1e4;
constexpr double kVeryPreciseData = 1e6;

// Fewer cells than this share are the peaks of an image. For those of a 256² one, Wiener filters
// took fifty times the transforms of Newton's method. On fourteen 96² images with shares from 0.02%
// to 13%, Newton's method was 1.5 to 3 times cheaper below this share, and up to 1.5 times dearer
// above it where there was a gap. The two fields were within 0.07 deviations of each other.
constexpr double kBrightShare = 0.01;

constexpr double kProvenBound = 100;  // in units of tol

}  // namespace

void to_allowed_field(const Model& model, View<double> values, double margin) {
  require(values.size() == model.space().field_size(), "each cell needs one value");
  model.to_field(values);
  if (model.field() == Field::kContrast) DomainConstraint::project(model, values, margin);
}

Maximum::Maximum(Posterior& posterior)
    : posterior_(posterior), team_(posterior.model().team()), newton_(posterior, team_) {}

void Maximum::move_to(ConstView<double> point) {
  drawing_ = false;
  newton_.move_to(point);
}

NewtonReport Maximum::find(const SolveOptions& options) {
  drawing_ = false;
  return posterior_.model().field() == Field::kContrast ? find_within_domain(options)
                                                        : find_free(options);
}

// On the sphere the Wiener filter works in the modes too, and a few precise cells do not repay it.
bool Maximum::is_stiffer_than(double limit) const {
  const Model& model = posterior_.model();
  const double variance = model.prior().cell_variance();
  if (!posterior_.is_cellwise() || !(posterior_.heaviest() * variance > limit)) return false;
  const bool on_grid = dynamic_cast<const Grid*>(&model.space()) != nullptr;
  if (on_grid && posterior_.heaviest() * variance > kVeryPreciseData) return true;
  const ConstView<double> weights = posterior_.weights();
  const auto count_above = [&](double least) {
    return sum_each_index(team_, weights.size(),
                          [=](size_t i) { return weights[i] * variance > least ? 1.0 : 0.0; });
  };
  return count_above(limit) > (on_grid ? kBrightShare : 0.5) * count_above(0);
}

bool Maximum::reweights() const { return is_stiffer_than(kPreciseData); }

Reweighting& Maximum::reweighting() {
  return reweighting_ ? *reweighting_ : reweighting_.emplace(posterior_);
}

size_t Maximum::transforms() const {
  return posterior_.transforms() + (reweighting_ ? reweighting_->transforms() : 0);
}

// The weights may grow on the way, so a search that started in the modes is judged again at its
// end.
NewtonReport Maximum::find_free(const SolveOptions& options) {
  require(options.tol > 0 && options.tol < 1, "tol must lie between 0 and 1");
  newton_.begin();
  NewtonReport first;
  if (!is_stiffer_than(kVeryPreciseData)) {
    first = newton_.minimize(options);
    const bool proven = first.error_bound <= kProvenBound * options.tol;
    if (proven || first.outcome != Outcome::kConverged || !reweights()) return first;
  }
  NewtonReport report = reweighting().minimize(newton_.point(), newton_.gradient(),
                                               {HUGE_VAL, options.tol, options.max_iterations});
  report.iterations += first.iterations;
  report.steps += first.steps;
  return report;
}

Reduction Maximum::descend(const DescentOptions& options) {
  posterior_.use_paths(true);
  newton_.begin();
  Reduction first;
  if (!reweights()) {
    first = newton_.descend(options);
    posterior_.use_paths(false);
    if (first.outcome != Outcome::kConverged || !reweights()) return first;
  }
  const NewtonReport report = reweighting().minimize(newton_.point(), newton_.gradient(),
                                                     {options.gain, 1, options.max_iterations});
  return {report.outcome, first.iterations + report.iterations, reweighting().last_gain()};
}

// Each round minimises only as closely as the domain is yet respected.
NewtonReport Maximum::find_within_domain(const SolveOptions& options) {
  DomainConstraint& constraint = posterior_.constraint().emplace(posterior_.model());
  NewtonReport total;
  SolveOptions round = options;
  double stiffening = 1;
  double violation = 1;
  for (size_t count = 0; count < kMostRounds; ++count) {
    round.tol = std::max(options.tol, violation / 100);
    round.max_iterations = options.max_iterations - total.iterations;
    newton_.begin();
    NewtonReport report = newton_.minimize(round);
    const double earlier = std::exchange(violation, constraint.tighten(posterior_.latent()));
    report.iterations += total.iterations;
    report.steps += total.steps;
    report.error += violation;
    report.error_bound += violation;
    total = report;
    if (report.outcome != Outcome::kConverged) return total;
    if (violation <= options.tol / 2 && round.tol == options.tol) return total;
    if (violation > earlier / 3 && stiffening < kGreatestStiffening) {
      stiffening *= 5;
      constraint.stiffen(5);
    }
  }
  total.outcome = Outcome::kRoundingLimit;
  return total;
}

Reduction Maximum::solve(ConstView<double> right_hand_side, View<double> x,
                         const DescentOptions& options) {
  require(right_hand_side.size() == posterior_.size(), "each mode needs one value");
  if (reweights()) {
    const SolveReport report = reweighting().solve_modes({0, 0, false, right_hand_side},
                                                         options.gain, options.max_iterations, x);
    return {report.outcome, report.iterations, 0};
  }
  posterior_.apply_curvature(x, newton_.gradient());
  add_scaled(team_, -1, right_hand_side, newton_.gradient());
  const Reduction report = newton_.descend_curvature(options);
  if (report.outcome != Outcome::kIndefinite) add_scaled(team_, 1, newton_.solution(), x);
  return report;
}

Reduction Maximum::solve_draw(std::uint64_t seed, std::uint64_t draw, View<double> x,
                              const DescentOptions& options) {
  require(x.size() == posterior_.size(), "each mode needs one value");
  if (reweights()) {
    const SolveReport report =
        reweighting().solve_modes({seed, draw}, options.gain, options.max_iterations, x);
    return {report.outcome, report.iterations, 0};
  }
  Buffer target(x.size());
  RandomStream{seed, Purpose::kMockSignal, draw}.normal(team_, posterior_.layout(), target);
  posterior_.add_score(seed, draw, target);
  return solve(target, x, options);
}

SolveReport Maximum::fluctuate(std::uint64_t seed, std::uint64_t draw, const SolveOptions& options,
                               View<double> field) {
  require(field.size() == posterior_.latent().size(), "each cell needs one value");
  if (!std::exchange(drawing_, true)) {
    posterior_.constraint().reset();
    posterior_.evaluate(newton_.point(), 0, newton_.gradient());
  }
  if (is_stiffer_than(kVeryPreciseData)) return reweighting().solve({seed, draw}, options, field);
  RandomStream{seed, Purpose::kMockSignal, draw}.normal(team_, posterior_.layout(),
                                                        newton_.gradient());
  posterior_.add_score(seed, draw, newton_.gradient());
  const SolveReport report = newton_.solve_curvature(posterior_.latent_gain(), options);
  copy(team_, newton_.solution(), newton_.gradient());
  posterior_.synthesize(newton_.gradient(), field);
  return report;
}

}  // namespace fieldwright
