// The filters' prior of the spectrum, as the joint sampler takes it.
#pragma once

#include "estimation/log_power_prior.hpp"
#include "sampling/sampled_spectrum.hpp"

namespace fieldwright {

// At amplitude 1, a shell has the shape of the LatentPrior times its band's power.
struct JointPrior {
  Values log_power;  // of each band
  SampledSpectrum spectrum;
};

// Each band but the first is a bin. The zero mode keeps its power, which then stands for the
// uncertainty of the mean, unless it `follows` the band after it.
JointPrior smooth_prior(const Bands& bands, const LogPowerPrior& prior, Values log_power,
                        bool follows);

// Data in single cells cannot tell their noise from white power, and what is white shall be noise.
// So this adds a wall against a spectrum that does not fall over its last octave.
void keep_falling(const Bands& bands, JointPrior& prior);

}  // namespace fieldwright
