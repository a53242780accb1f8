// The move of the redshift distortion's β in the Gibbs sampler.

#include <cmath>

#include "base/vectors.hpp"
#include "responses/redshift_space.hpp"
#include "sampling/gibbs_moves.hpp"

namespace fieldwright {

// The misfit is linear in each β, so that is normal given the field. A draw below zero is refused,
// which makes this a Metropolis step.
void BetaMove::update(const Stage& stage, Record& /*record*/) {
  const Team& team = shared_.team;
  const size_t count = shared_.tracers.size();
  Measurement measurement = shared_.conditional.measurement();
  Buffer misfit(measurement.size());
  Buffer slope(measurement.size());
  shared_.squared_misfit(measurement, shared_.modes, misfit);
  for (size_t number = 0; number < count; ++number) {
    if (!shared_.tracers[number].free_beta) continue;
    const RedshiftSpace& response = shared_.redshift_space(number);
    double& beta = shared_.parameters.betas[number];
    response.set_beta(beta + 1);
    shared_.squared_misfit(measurement, shared_.modes, slope);
    add_scaled(team, -1, misfit, slope);
    const double precision = dot(team, slope, slope);
    const double normal = shared_.stream(stage, Use::kTracers, count + number).normal(0);
    const double step = (normal * std::sqrt(precision) - dot(team, slope, misfit)) / precision;
    if (std::isfinite(step) && beta + step >= 0) {
      beta += step;
      add_scaled(team, step, slope, misfit);
    }
    response.set_beta(beta);
  }
  shared_.conditional.tally().transforms += measurement.transform().count();
}

}  // namespace fieldwright
