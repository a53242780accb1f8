#include "estimation/spectrum_fit.hpp"

namespace fieldwright {

namespace {

LogPowerPrior make_prior(const Bands& bands, const SpectrumSettings& settings) {
  LogPowerPrior::Smoothness smoothness;
  if (settings.smoothness != HUGE_VAL)
    smoothness = [&](const Values& k) { return Values(k.size(), settings.smoothness); };
  return {bands, smoothness, settings.derivative, Values(bands.size(), settings.alpha),
          Values(bands.size(), settings.q)};
}

}  // namespace

SpectrumSetup::SpectrumSetup(const Model& model, const SpectrumSettings& settings)
    : bands(model.space(),
            settings.edges.empty() ? logarithmic_edges(model.space(), 0) : settings.edges),
      latent(latent_prior(bands, model, first_guess(bands, model), settings.mean, settings.power)),
      prior(make_prior(bands, settings)),
      problem{model, bands, latent, settings.seed, settings.max_iterations} {}

void add_link_priors(LogPowerPrior& prior, const Bands& bands, const Link& link, bool slope_prior,
                     double resolution) {
  if (slope_prior && &link != &find_link("identity")) prior.hold_small_scales(bands, resolution);
  prior.limit_scatter(bands, link.widest_scatter());
}

NonlinearFit::NonlinearFit(const Model& model, const NonlinearSettings& settings)
    : SpectrumSetup(model, settings),
      noise(settings.noise.empty() ? NoiseLearning()
                                   : NoiseLearning(model, settings.noise, settings.noise_prior)),
      solver(problem, noise),
      search(problem, prior, noise, settings),
      state(search.start()) {
  add_link_priors(prior, bands, model.link(), settings.slope_prior, settings.resolution);
  while (!state.settled && state.steps < settings.max_steps) {
    const double excess = search.step(state, solver.runner());
    if (settings.monitor) settings.monitor(excess);
  }
}

void NonlinearFit::finish_draws() { search.finish_draws(state, search.samples(), solver.runner()); }

}  // namespace fieldwright
