// A whole search in one call, for callers that need no checkpoints and no executor.
#pragma once

#include "estimation/nonlinear_search.hpp"

namespace fieldwright {

struct SpectrumSettings {
  Values edges;           // empty for bands that are 10% wide
  double smoothness = 1;  // infinite for independent bands
  int derivative = 2;
  double alpha = 1;
  double q = 0;
  std::optional<double> mean;  // these two are as for `latent_prior`
  Values power;
  std::uint64_t seed = 0;
  size_t max_steps = 200;
  size_t max_iterations = 20000;
  // If set, told after each step by what factor the changes have yet to fall.
  std::function<void(double excess)> monitor;
};

// The parts that a search refers to. It refers to the model.
struct SpectrumSetup {
  SpectrumSetup(const Model& model, const SpectrumSettings& settings);
  SpectrumSetup(const SpectrumSetup&) = delete;
  SpectrumSetup& operator=(const SpectrumSetup&) = delete;

  Bands bands;
  LatentPrior latent;
  LogPowerPrior prior;
  SpectrumProblem problem;
};

struct NonlinearSettings : SpectrumSettings, NonlinearOptions {
  bool slope_prior = true;
  double resolution = HUGE_VAL;    // see LogPowerPrior::hold_small_scales
  std::vector<NoiseLabels> noise;  // these two are as for NoiseLearning
  std::optional<NoisePrior> noise_prior;
};

// Adds what the non-linear filter assumes of the spectrum behind this link.
void add_link_priors(LogPowerPrior& prior, const Bands& bands, const Link& link, bool slope_prior,
                     double resolution);

// The non-linear filter's spectrum and noise. `state` then holds the log power, the log factors on
// the noise, and the search's own few draws; `latent` has the mean.
struct NonlinearFit : SpectrumSetup {
  NonlinearFit(const Model& model, const NonlinearSettings& settings);

  // Replaces the search's draws by all the final ones.
  void finish_draws();

  NoiseLearning noise;
  DrawSolver solver;
  NonlinearSearch search;
  NonlinearState state;
};

}  // namespace fieldwright
