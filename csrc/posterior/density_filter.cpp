#include "posterior/density_filter.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "base/vectors.hpp"

namespace fieldwright {

namespace {

constexpr size_t kMostRounds = 200;
constexpr double kGreatestStiffening = 1e9;

}  // namespace

DensityFilter::DensityFilter(DensityPosterior& posterior, const Team& team)
    : posterior_(posterior), team_(team), newton_(posterior, team) {}

NewtonReport DensityFilter::solve(const SolveOptions& options) {
  if (posterior_.model().lognormal) return newton_.minimize(options);
  // Each round minimises only as closely as the domain is yet respected.
  NewtonReport total;
  SolveOptions round = options;
  double stiffening = 1;
  double violation = 1;
  for (size_t count = 0; count < kMostRounds; ++count) {
    round.tol = std::max(options.tol, violation / 100);
    round.max_iterations = options.max_iterations - total.iterations;
    NewtonReport report = newton_.minimize(round);
    const double earlier = std::exchange(violation, posterior_.tighten_domain());
    report.iterations += total.iterations;
    report.steps += total.steps;
    report.error += violation;
    report.error_bound += violation;
    total = report;
    if (report.outcome != Outcome::kConverged) return total;
    if (violation <= options.tol / 2 && round.tol == options.tol) return total;
    if (violation > earlier / 3 && stiffening < kGreatestStiffening) {
      stiffening *= 5;
      posterior_.stiffen_domain(5);
    }
  }
  total.outcome = Outcome::kRoundingLimit;
  return total;
}

SolveReport DensityFilter::fluctuate(std::uint64_t seed, std::uint64_t draw,
                                     const SolveOptions& options, View<double> field) {
  if (!std::exchange(drawing_, true)) {
    posterior_.release_domain();
    posterior_.evaluate(newton_.point(), 0, newton_.gradient());
    posterior_.drop_negative_curvature();
  }
  posterior_.draw_score(seed, draw, newton_.gradient());
  const SolveReport report = newton_.solve_curvature(posterior_.latent_gain(), options);
  copy(team_, newton_.solution(), newton_.gradient());
  posterior_.synthesize(newton_.gradient(), field);
  return report;
}

}  // namespace fieldwright
