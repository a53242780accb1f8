// The maps, draws and residuals of the log-normal critical filter, once its search has ended.
#pragma once

#include "estimation/problem.hpp"
#include "posterior/fit_check.hpp"

namespace fieldwright {

// The Gaussian of least free energy, under this power in each band.
struct LognormalSolution {
  ConstView<double> power;
  ConstView<double> field;
  ConstView<double> latent;                        // m
  ConstView<double> variance;                      // of s in each cell
  ConstView<double> mean;                          // m in whitened modes
  FunctionRef<Values(size_t number)> fluctuation;  // a draw of s − m, likewise
};

struct LognormalMaps {
  Values deviations;
  Values latent_deviations;
  std::vector<Values> draws;
  size_t transforms = 0;
  bool corrected = false;
};

// Adds linearised draws to `check`. Given a `prior`, the draws are exact where that is cheap, and
// the deviations are their rms distance from the estimate. `progress` is told the share done.
LognormalMaps lognormal_maps(
    const SpectrumProblem& problem, const LognormalSolution& solution, const LogPowerPrior* prior,
    size_t samples, bool keep, DrawFitCheck& check,
    FunctionRef<void(double)> progress = [](double) {});

}  // namespace fieldwright
