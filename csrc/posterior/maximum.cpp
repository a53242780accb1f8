#include "posterior/maximum.hpp"

#include <algorithm>
#include <utility>

#include "base/errors.hpp"
#include "base/random.hpp"
#include "base/vectors.hpp"

namespace fieldwright {

namespace {

constexpr size_t kMostRounds = 200;
constexpr double kGreatestStiffening = 1e9;

}  // namespace

void to_allowed_field(const Model& model, View<double> values) {
  require(values.size() == model.space().field_size(), "each cell needs one value");
  model.to_field(values);
  if (model.field() == Field::kContrast) DomainConstraint::project(model, values);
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
                                                        : newton_.minimize(options);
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

void Maximum::write_field(View<double> field) const {
  copy(team_, posterior_.latent(), field);
  to_allowed_field(posterior_.model(), field);
}

Reduction Maximum::solve(ConstView<double> right_hand_side, View<double> x,
                         const DescentOptions& options) {
  require(right_hand_side.size() == posterior_.size(), "each mode needs one value");
  posterior_.apply_curvature(x, newton_.gradient());
  add_scaled(team_, -1, right_hand_side, newton_.gradient());
  const Reduction report = newton_.descend_curvature(options);
  if (report.outcome != Outcome::kIndefinite) add_scaled(team_, 1, newton_.solution(), x);
  return report;
}

SolveReport Maximum::fluctuate(std::uint64_t seed, std::uint64_t draw, const SolveOptions& options,
                               View<double> field) {
  require(field.size() == posterior_.latent().size(), "each cell needs one value");
  if (!std::exchange(drawing_, true)) {
    posterior_.constraint().reset();
    posterior_.evaluate(newton_.point(), 0, newton_.gradient());
  }
  RandomStream{seed, Purpose::kMockSignal, draw}.normal(team_, newton_.gradient());
  posterior_.add_score(seed, draw, newton_.gradient());
  const SolveReport report = newton_.solve_curvature(posterior_.latent_gain(), options);
  copy(team_, newton_.solution(), newton_.gradient());
  posterior_.synthesize(newton_.gradient(), field);
  return report;
}

}  // namespace fieldwright
