// The correlation of T and E, given the spectra that a search has found for each alone.
#pragma once

#include "estimation/problem.hpp"

namespace fieldwright {

struct FoundSpectra {
  Values spectra;     // all of them; see `spectrum_count`
  Values deviations;  // for each ℓ, of the correlation TE / (TT EE)^½
  size_t transforms = 0;
};

// One step of the quadratic estimator from a correlation of zero (Tegmark & de Oliveira-Costa
// 2001), in each of E's bands. TB and EB are zero, as parity has it. `power` is of each band.
FoundSpectra complete_spectra(const SpectrumProblem& problem, ConstView<double> power);

}  // namespace fieldwright
