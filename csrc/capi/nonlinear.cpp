// The non-linear filter, from its model to its estimate.
#include <cmath>

#include "base/errors.hpp"
#include "capi/edges.hpp"
#include "capi/filters.hpp"
#include "posterior/gain_moments.hpp"
#include "sampling/corrected_draws.hpp"
#include "sampling/running_moments.hpp"

namespace fieldwright::capi {

namespace {

constexpr size_t kCheckedDraws = 32;  // for the fit

std::vector<NoiseLabels> noise_labels(const Model& model, std::int64_t learn_noise) {
  if (learn_noise == FW_NOISE_AS_GIVEN) return {};
  require(learn_noise == FW_NOISE_SCALE || learn_noise == FW_NOISE_OF_EACH,
          "learn_noise must be FW_NOISE_AS_GIVEN, FW_NOISE_SCALE or FW_NOISE_OF_EACH.");
  std::vector<NoiseLabels> groups;
  for (const Observation& observation : model.observations()) {
    NoiseLabels& own = groups.emplace_back();
    if (observation.noise->is_counting()) continue;
    own.count = learn_noise == FW_NOISE_SCALE ? 1 : observation.size();
    for (std::uint32_t label = 0; own.count > 1 && label < own.count; ++label)
      own.labels.push_back(label);
  }
  require(std::ranges::any_of(groups, [](const NoiseLabels& each) { return each.count > 0; }),
          "learn_noise needs data with a variance for each, not counts alone.");
  return groups;
}

// Knollmüller et al. (2018), Eqs. 69 and 70.
void nonlinear_maps(const NonlinearFit& found, bool keep, fw_estimate& made) {
  const SpectrumProblem& problem = found.problem;
  const Values power = found.search.power(found.state);
  ModelVariant variant(problem.model);
  found.noise.apply(problem.model, found.state.log_noise, variant);
  Model model = variant.build(0);
  model.prior().set_power(problem.shell_power(power));
  DrawFitCheck check(model, {});
  std::optional<GainMoments> gains;
  if (std::ranges::any_of(model.observations(), has_gains)) gains.emplace(model);
  Synthesis synthesis(problem);
  synthesis.set_power(power);
  Values cells(problem.space().field_size(), 0.0);
  made.field = made.deviations = made.latent = made.latent_deviations = cells;
  size_t count = 0;
  for (const Values& modes : found.state.draws) {
    synthesis.apply(modes, found.latent.mean, cells);
    add_to_moments(problem.team(), ++count, cells, made.latent, made.latent_deviations);
    model.to_linked(cells);
    add_to_moments(problem.team(), count, cells, made.field, made.deviations);
    if (count <= kCheckedDraws)
      check.add(cells, found.latent.is_known() ? modes : ConstView<double>());
    if (gains) gains->add(cells);
    if (keep) made.draws.push_back(cells);
  }
  to_deviations(made.deviations, count);
  to_deviations(made.latent_deviations, count);
  if (gains) made.gains = gain_estimates(gains->means());
  made.fit = check.finish(kNoResiduals);
  if (!found.noise.empty()) keep_variances(model, made);
}

}  // namespace

void keep_variances(const Model& model, fw_estimate& made) {
  for (size_t number = 0; number < model.observations().size(); ++number) {
    const Observation& observation = model.observations()[number];
    Values& own = made.variances.emplace_back();
    for (size_t i = 0; !observation.noise->is_counting() && i < observation.size(); ++i)
      own.push_back(observation.scales[observation.scales.size() > 1 ? i : 0]);
  }
}

NonlinearSettings read_nonlinear(const fw_search& given, const Model& model,
                                 const SolveOptions& solve) {
  require(&model.link() != &find_link("identity") || !has_counts(model),
          "Counts need a link that is never negative, such as 'exp' or 'softplus'.");
  require(given.alpha == 0 && given.q == 0, "alpha and q are for the critical filter.");
  require(
      !edges_of(given) || std::ranges::none_of(model.observations(), has_gains),
      "The search with edges has no start for unknown gains. Self-calibrate without them first.");
  NonlinearSettings settings;
  read_search(given, model.space(), solve, settings);
  settings.noise = noise_labels(model, given.learn_noise);
  settings.resolution = resolution_of(given);
  return settings;
}

void run_nonlinear(const Model& model, const fw_search& given, const SolveOptions& solve,
                   fw_estimate& made) {
  NonlinearSettings settings = read_nonlinear(given, model, solve);
  settings.samples = round_up(given.samples, 2);
  settings.tol = solve.tol;
  if (const auto edges = edges_of(given))
    return run_edge_filter(model, settings, *edges, given.keep_samples != 0, made);
  NonlinearFit found(model, settings);
  correct_final_draws(found.problem, found.prior, found.noise, found.search, found.state, nullptr);
  found.finish_draws();
  nonlinear_maps(found, given.keep_samples != 0, made);
  if (!found.latent.is_known()) {
    made.k = found.bands.k();
    made.spectrum = found.search.spectrum(found.state);
  }
  const auto norm = [&](const Values& values) {
    return std::sqrt(dot(model.team(), values, values));
  };
  const double size = norm(made.field);
  const double spread = norm(made.deviations) / std::sqrt(static_cast<double>(settings.samples));
  made.cause = std::isfinite(size + spread)
                   ? found.search.cause(found.state)
                   : "the prior is so wide that the field overflows where the data say little, and "
                     "only the latent field holds. Check the unit of power";
  made.transforms = found.state.transforms;
  made.report = {.iterations = found.state.steps, .error = size > 0 ? spread / size : 0};
}

}  // namespace fieldwright::capi
