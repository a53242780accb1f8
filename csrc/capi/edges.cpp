#include "capi/edges.hpp"

#include <cmath>

#include "base/errors.hpp"
#include "capi/arguments.hpp"
#include "capi/call.hpp"
#include "estimation/edge_search.hpp"
#include "sampling/running_moments.hpp"

namespace fieldwright::capi {

namespace {

EdgeState settle(EdgeSearch& search, size_t max_steps, const std::function<void(double)>& monitor) {
  EdgeState state = search.start();
  while (!state.settled && state.steps < max_steps) {
    const double excess = search.step(state);
    if (monitor) monitor(excess);
  }
  return state;
}

// The check's residuals are those of its fields' mean. So both of these s take the shorter way.
void add_even_pair(const Values& field, Values ahead, Values back, DrawFitCheck& check) {
  check.model().to_linked(ahead);
  check.model().to_linked(back);
  for (size_t i = 0; i < field.size(); ++i) {
    const double up = ahead[i] - field[i];
    const double down = field[i] - back[i];
    const double step = std::abs(up) < std::abs(down) ? up : down;
    ahead[i] = field[i] + step;
    back[i] = field[i] - step;
  }
  check.add(ahead, {});
  check.add(back, {});
}

// The deviations are those of the draws about their own mean.
void write_maps(const Model& model, EdgeSearch& search, EdgeState& state, size_t pairs, bool keep,
                fw_estimate& made) {
  const Team& team = model.team();
  Values fluctuation(model.space().field_size(), 0.0);
  Values mean = fluctuation;
  Values latent_mean = fluctuation;
  made.latent = made.deviations = made.latent_deviations = fluctuation;
  search.write_latent(state, made.latent);
  made.field = made.latent;
  model.to_linked(made.field);
  const auto moved = [&](double sign) {
    Values cells = made.latent;
    add_scaled(team, sign, fluctuation, cells);
    return cells;
  };
  DrawFitCheck check(model, {});
  search.write_probe(state, fluctuation);
  add_even_pair(made.field, moved(1), moved(-1), check);
  for (size_t pair = 0, count = 0; pair < pairs; ++pair) {
    search.write_fluctuation(state, pair, false, fluctuation);
    for (const double sign : {1.0, -1.0}) {
      Values cells = moved(sign);
      add_to_moments(team, ++count, cells, latent_mean, made.latent_deviations);
      model.to_linked(cells);
      add_to_moments(team, count, cells, mean, made.deviations);
      if (keep) made.draws.push_back(std::move(cells));
    }
  }
  to_deviations(made.deviations, 2 * pairs);
  to_deviations(made.latent_deviations, 2 * pairs);
  made.fit = check.finish(kNoResiduals);
}

}  // namespace

std::optional<Edges> edges_of(const fw_search& search) {
  require(search.edge_scale == 0 || search.has_edge_prior != 0,
          "To give edge_scale, set has_edge_prior too.");
  if (search.has_edge_prior == 0) return std::nullopt;
  return Edges{search.edge_scale, {}};
}

void run_edge_filter(const Model& model, const NonlinearSettings& settings, const Edges& edges,
                     bool keep, fw_estimate& made) {
  SpectrumSetup setup(model, settings);
  setup.latent = beside_edges(setup.latent);
  const NoiseLearning noise = settings.noise.empty()
                                  ? NoiseLearning()
                                  : NoiseLearning(model, settings.noise, settings.noise_prior);
  EdgeSearch search(setup.problem, edges, noise, settings.tol);
  EdgeState state = settle(search, settings.max_steps, settings.monitor);
  ModelVariant variant(model);
  noise.apply(model, state.log_noise, variant);
  Model learnt = variant.build(0);
  learnt.prior().set_power(setup.latent.shape);
  write_maps(learnt, search, state, settings.samples / 2, keep, made);
  if (!noise.empty()) keep_variances(learnt, made);
  if (settings.power.empty()) {
    made.k = setup.bands.k();
    made.spectrum = measured_spectrum(setup.problem, made.latent);
  }
  made.edge_scale = state.scale;
  made.cause = search.cause(state);
  made.transforms = state.products;
  made.report = {.iterations = state.steps};
}

Edges start_with_edges(NonlinearFit& fit, Edges edges, size_t max_steps, double tol) {
  fit.latent = beside_edges(fit.latent);
  EdgeSearch search(fit.problem, edges, fit.noise, tol);
  EdgeState state = settle(search, max_steps, {});
  fit.state.log_power = fit.latent.log_power;
  fit.state.log_noise = state.log_noise;
  fit.state.draws = search.draw_modes(state, fit.search.samples() / 2);
  edges.scale = state.scale;
  return edges;
}

}  // namespace fieldwright::capi

fw_status fw_estimate_edge_scale(const fw_estimate* estimate, double* scale) {
  using namespace fieldwright::capi;
  return guarded([&] {
    fieldwright::require(pointee(estimate, "estimate").edge_scale > 0,
                         "The model has no edges. Set has_edge_prior in the search.");
    pointee(scale, "scale") = estimate->edge_scale;
  });
}
