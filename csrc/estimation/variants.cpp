#include "estimation/variants.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "linear/whitening.hpp"

namespace fieldwright {

Model ModelVariant::build(double mean, const Link& link) const {
  Prior prior(base_.space(), {}, mean, base_.team());
  prior.set_correlations(base_.prior().correlations());
  return {std::move(prior), link, base_.field(), observations_, base_.team()};
}

void ModelVariant::make_gaussian(FunctionRef<std::optional<double>(const Observation&)> rate) {
  for (Observation& observation : observations_) {
    if (observation.noise->is_gaussian() || observation.summary.observed == 0) continue;
    Observation made;
    made.filter = observation.filter;
    made.instrument = observation.instrument;

    ModelVariant unbiased(base_);
    unbiased.observations_ = {observation};
    unbiased.observations_[0].bias = {};
    unbiased.observations_[0].rate_floor = 0;
    const Model alone = unbiased.build(0, find_link("identity"));
    const WhitenedObservation whitened(alone, alone.observations()[0], 0, rate(observation));
    Values values(observation.size());
    Values variances(observation.size());
    for_each_index(base_.team(), values.size(), [&, data = whitened.data()](size_t i) {
      const double root = data.root_weight[i] > 0 ? data.root_weight[i] : NAN;
      values[i] = data.whitened_data[i] / root;
      variances[i] = 1 / (root * root);
    });
    made.noise = make_noise("gaussian");
    made.values = keep(std::move(values));
    made.scales = keep(std::move(variances));
    made.bias = observation.bias;
    observation = made;
  }
}

std::optional<double> mean_rate(const Observation& observation, const Team& team) {
  if (!observation.noise->is_counting()) return std::nullopt;
  const ConstView<double> background = observation.background;
  double excess = 0;
  double expected = 0;
  for_observed(observation, [&](size_t place, double count, double scale) {
    excess += count - (background.empty() ? 0 : background[background.size() > 1 ? place : 0]);
    expected += scale;
  });
  excess = team.sum(excess);
  return std::max(excess, 1.0) / std::max(team.sum(expected), 1e-300);
}

}  // namespace fieldwright
