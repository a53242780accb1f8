// Exact draws in the place of a filter's approximate ones, where short chains can make them.
#pragma once

#include "sampling/joint.hpp"

namespace fieldwright {

struct CorrectedDraws {
  std::vector<Values> draws;  // whitened like the filter's, in antithetic pairs; or none
  size_t transforms = 0;
};

// How many to make where they give the deviations, but the filter keeps its own estimate.
size_t draws_for_deviations(const Space& space, size_t samples);

// The chains sample the spectrum too, unless that is known, and hold the noise. They give nothing
// if their trajectories would be long, or are not accepted. `progress` is told the share done.
CorrectedDraws correct_draws(
    const SpectrumProblem& problem, const LogPowerPrior& prior, const NoiseLearning& noise,
    const FilterSolution& solution, size_t count, const Link* exact_link,
    FunctionRef<void(double)> progress = [](double) {});

// The non-linear filter's final draws, if its search has settled, its model is neither linear nor
// heavy-tailed, and it wants enough of them. Otherwise, or if the chains give nothing, the draws
// stay as they are.
void correct_final_draws(
    const SpectrumProblem& problem, const LogPowerPrior& prior, const NoiseLearning& noise,
    const NonlinearSearch& search, NonlinearState& state, const Link* exact_link,
    FunctionRef<void(double)> progress = [](double) {});

}  // namespace fieldwright
