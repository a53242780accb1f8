// How a search proceeds where the stations' gains are unknown, and the energy is far from convex.
#pragma once

#include "estimation/variants.hpp"
#include "responses/station_gains.hpp"

namespace fieldwright {

// Of a visibility, what counts as noise while the gains are held: errors of 10% and 15° give that.
inline constexpr double kFirstNoiseShare = 0.3;

// Zero for a visibility that is not observed.
Values visibility_amplitudes(const Observation& observation);

// With this share of each visibility that has gains added as noise; NaN where nothing is observed.
Values widened_variances(const Observation& observation, const StationLayout& layout, double share);

// The observation of the gains' reference, with the gains at 1. Any other stays as it is.
void hold_gains(Observation& observation);

// The first steps of a search hold the gains. Then they are free, while a share of each visibility
// counts as noise, and that share falls from stage to stage. Zero for an observation without gains.
size_t gain_stages(const Observation& observation);

// Noise that is learnt starts wide in any case, so it gets held gains in all those stages.
void anneal_gains(ModelVariant& variant, size_t stages_left, bool noise_is_learnt);

}  // namespace fieldwright
