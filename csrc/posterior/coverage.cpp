#include "posterior/coverage.hpp"

#include <algorithm>

#include "base/vectors.hpp"
#include "responses/mode_operator.hpp"

namespace fieldwright {

namespace {

// Row sums that fall this far below zero, as an interferometer's do, say nothing of the diagonal.
constexpr double kMostNegative = 0.05;

bool make_weights(const Team& team, View<double> row_sums) {
  const auto [least, most] = value_range(team, row_sums);
  for_each_index(team, row_sums.size(),
                 [=](size_t i) { row_sums[i] = std::max(row_sums[i], 0.0); });
  return most > 0 && least >= -kMostNegative * most;
}

// W, or the row sums of Rᵀ W R.
bool write_weights(const WhitenedData& observation, const Team& team, View<double> weights) {
  const ConstView<double> roots = observation.root_weight;
  if (observation.is_in_cells()) {
    for_each_index(team, weights.size(), [=](size_t i) { weights[i] = roots[i] * roots[i]; });
    return true;
  }
  if (const ModeOperator* of_modes = after_modes(observation.instrument)) {
    of_modes->write_cell_weights(team, roots, weights);
    return true;
  }
  Buffer data(roots.size());
  fill(team, weights, 1);
  observation.instrument->apply(team, weights, data);
  for_each_index(team, data.size(), [=, each = data.data()](size_t i) {
    each[i] = roots[i] != 0 ? each[i] * roots[i] * roots[i] : 0;
  });
  observation.instrument->apply_adjoint(team, data, weights);
  return make_weights(team, weights);
}

}  // namespace

// Several beams count by their observations' total weights.
Coverage linear_coverage(const Space& space, ConstView<WhitenedData> observations,
                         const Team& team) {
  Coverage found{Buffer(space.field_size()),
                 {},
                 std::ranges::all_of(observations, &WhitenedData::is_pointwise)};
  if (std::ranges::any_of(observations, &WhitenedData::filter)) {
    found.squared_gains = Buffer(space.entry_shells().size());
    fill(team, found.squared_gains, 0);
  }
  const View<double> mean_gains = found.squared_gains;
  Buffer own(space.field_size());
  fill(team, found.weights, 0);
  double total = 0;
  for (const WhitenedData& observation : observations) {
    if (!write_weights(observation, team, own)) continue;
    add_scaled(team, 1, own, found.weights);
    const double weight = sum_each_index(team, own.size(), [&](size_t i) { return own[i]; });
    total += weight;
    const Buffer gains =
        observation.filter != nullptr ? observation.filter->squared_gains(team) : Buffer();
    for_each_index(team, weight > 0 ? mean_gains.size() : 0, [&](size_t i) {
      mean_gains[i] += ((gains.empty() ? 1 : gains[i]) - mean_gains[i]) * (weight / total);
    });
  }
  return total > 0 ? std::move(found) : Coverage{};
}

Coverage laplace_coverage(Posterior& posterior, Likelihood& likelihood, ConstView<double> point) {
  const Model& model = posterior.model();
  const Team& team = model.team();
  Coverage found{Buffer(model.space().field_size()), {}, !likelihood.has_coupled_terms()};
  posterior.constraint().reset();
  {
    Buffer gradient(point.size());
    posterior.evaluate(point, 0, gradient);
  }
  const View<double> weights = found.weights;
  if (found.exact) {
    for_each_index(team, weights.size(), [=, own = posterior.weights()](size_t i) {
      weights[i] = std::max(own[i], 0.0);
    });
    return found;
  }
  // The row sums of the Fisher matrix, times the square of the link's slope.
  Buffer linked(weights.size());
  Buffer slopes(weights.size());
  copy(team, posterior.latent(), linked);
  model.link().for_parts(team, linked.size(), [&](size_t begin, size_t end) {
    model.link().evaluate({&linked[begin], end - begin}, {&slopes[begin], end - begin},
                          weights.subspan(begin, end - begin));
  });
  likelihood.evaluate(linked, weights);
  fill(team, linked, 1);
  likelihood.apply_fisher(linked, weights);
  for_each_index(team, weights.size(), [&](size_t i) { weights[i] *= slopes[i] * slopes[i]; });
  return make_weights(team, weights) ? std::move(found) : Coverage{};
}

}  // namespace fieldwright
