// Loops over all data of an observation whose noise is independent from datum to datum.
#pragma once

#include "base/buffer.hpp"
#include "model/observation.hpp"

namespace fieldwright {

// The data plus `sign` times mock noise; or nothing, for a sign of zero.
void perturb_data(const Observation& observation, const RandomStream& stream, double sign,
                  const Team& team, Buffer& perturbed);

// Predictions become data drawn from them. What is not observed stays as it was given.
void simulate_data(const Observation& observation, const RandomStream& stream, const Team& team,
                   View<double> values);

// Predictions become residuals, which like their expected squares are zero where nothing is
// observed. The second array may be empty.
void to_residuals(const Observation& observation, const Team& team, View<double> values,
                  View<double> expected_squares);

double total_scale_gradient(const Observation& observation, const Team& team,
                            ConstView<double> predicted);

}  // namespace fieldwright
