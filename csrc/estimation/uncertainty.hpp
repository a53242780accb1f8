// The uncertainty of a spectrum that was found. Matrices are dense, with a row for each band.
#pragma once

#include <string>

#include "estimation/problem.hpp"

namespace fieldwright {

struct BandSpectrum {
  Values power;
  Values log_covariance;
};

// The inverse Hessian (Oppermann et al. 2013, Eq. 28), from the first of the data's curvatures that
// gives one. It is zero for bands that are not free.
Values log_power_covariance(const std::vector<Values>& curvatures, const LogPowerPrior& prior,
                            ConstView<double> log_power, size_t first_free);

// With the power of a level that was taken out put back.
BandSpectrum band_spectrum(const LatentPrior& latent, Values power, Values log_covariance);

// ½ Σ Γ_qq′² for each pair of bands. `measure` replaces modes by Γ times them.
Values probed_fisher(const SpectrumProblem& problem, const BandSums& sums, ConstView<double> signs,
                     FunctionRef<void(View<double>)> measure);

// The share by which the rms posterior deviation of s falls short for taking the spectrum as known.
// It is that of independent modes, to first order in the uncertainty of the log power, and of
// several components the largest.
double spectrum_shortfall(const Bands& bands, const BandSums& sums, const BandSpectrum& spectrum);

// Empty unless power that the data cannot rule out would make the field's uncertainty much larger
// (§III B).
std::string perception_complaint(const Bands& bands, const BandSums& sums,
                                 const BandSpectrum& spectrum, bool lognormal);

}  // namespace fieldwright
