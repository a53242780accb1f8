// The critical filter, from its model to its estimate.
#include <cmath>
#include <utility>

#include "base/errors.hpp"
#include "capi/filters.hpp"
#include "estimation/cross_spectra.hpp"
#include "estimation/sampled_gaussian.hpp"
#include "estimation/sampled_lognormal.hpp"
#include "posterior/despeckle.hpp"
#include "sampling/lognormal_maps.hpp"

namespace fieldwright::capi {

namespace {

constexpr double kCriticalSmoothness = 10;

// The Wiener filter for the spectrum that was found.
void gaussian_maps(const SpectrumProblem& problem, const Values& power, double tol, size_t samples,
                   bool keep, fw_estimate& made) {
  const Team& team = problem.team();
  const ModelVariant variant(problem.model);
  Model model = variant.build(problem.latent.mean);
  FoundSpectra found = complete_spectra(problem, power);
  const FactoredSpectra factored = factorise_spectra(model.space(), found.spectra);
  model.prior().set_power(factored.power);
  model.prior().set_correlations(factored.correlations);
  made.transforms += found.transforms;
  if (model.space().components() > 1) made.spectra = std::move(found.spectra);
  const LinearModel linear(model, "The critical filter");
  WienerSolver solver(model.prior(), linear.data(), team);
  const auto solve = [&](const std::optional<DrawAddress>& address, double goal, Values& field) {
    field.resize(problem.space().field_size());
    const size_t before = solver.system().transforms();
    const SolveReport report = solver.solve(address, {goal, problem.max_iterations, {}}, field);
    made.transforms += solver.system().transforms() - before;
    if (made.cause.empty()) made.cause = limit_cause(report, goal);
  };
  solve(std::nullopt, tol / 10, made.field);
  made.fit = check_linear_fit(model, linear, solver, true, {}, {samples, problem.max_iterations},
                              {}, kNoResiduals);
  model.prior().add_mean(0, made.field);
  const size_t cells = made.field.size();
  const ConstView<double> variances = model.prior().variances();
  Values sums(4 * cells, 0.0);
  const auto part = [&](size_t number) {
    return View<double>(sums).subspan(number * cells, cells);
  };
  Values draw;
  for (size_t number = 0; number < samples; ++number) {
    solve(DrawAddress{problem.seed, number}, std::max(tol, keep ? 1e-4 : 1e-2), draw);
    add_squares(draw, number, {part(0), part(1)}, team);
    add_explained_squares(model.space(), variances, draw, problem.seed, number, {part(2), part(3)},
                          team, factored.correlations);
    if (keep) add_scaled(team, 1, made.field, made.draws.emplace_back(draw));
  }
  made.deviations.resize(cells);
  despeckle(model.space(), variances, linear_coverage(model.space(), linear.data(), team),
            {samples, {part(0), part(1)}, {part(2), part(3)}}, team, made.deviations,
            factored.correlations);
  to_deviations(made.deviations, 1);
}

// Given a prior, the draws are corrected.
void write_lognormal_maps(const SpectrumProblem& problem, SampledLognormal& posterior,
                          const Values& power, const LogPowerPrior* prior, const fw_search& given,
                          fw_estimate& made) {
  made.field = posterior.field;
  made.latent = posterior.latent();
  DrawFitCheck check(posterior.energy().likelihood().model(), {});
  const auto fluctuation = [&](size_t number) { return posterior.fluctuation(number); };
  LognormalMaps maps = lognormal_maps(problem,
                                      {power, made.field, made.latent, posterior.latent_variance(),
                                       posterior.energy().mean, fluctuation},
                                      prior, given.samples, given.keep_samples != 0, check);
  made.fit = check.finish(kNoResiduals);
  made.deviations = std::move(maps.deviations);
  made.latent_deviations = std::move(maps.latent_deviations);
  made.draws = std::move(maps.draws);
  made.transforms += maps.transforms;
}

}  // namespace

void run_critical(const Model& model, const fw_search& given, const SolveOptions& solve,
                  bool tol_is_given, fw_estimate& made) {
  const bool lognormal = model.field() == Field::kValue;
  SpectrumSettings settings;
  settings.smoothness = kCriticalSmoothness;
  read_search(given, model.space(), solve, settings);
  require(given.learn_noise == FW_NOISE_AS_GIVEN,
          "The critical filter takes the noise as given. Use fw_nonlinear_filter.");
  require(lognormal || settings.power.empty(),
          "power is for 'exp'. For a Gaussian field, use the Wiener filter.");
  require(lognormal || given.mean == 0 || !has_counts(model),
          "Poisson counts measure δ, whose mean is zero. Leave out mean.");
  if (given.alpha != 0) settings.alpha = given.alpha;
  settings.q = given.q;
  ModelVariant variant(model);
  if (lognormal) make_counts_gaussian(variant);
  const Model linear = variant.build(0);
  SpectrumSetup setup(linear, settings);

  const size_t samples = given.samples;
  const size_t draws = critical_draws(samples, lognormal);
  std::unique_ptr<SpectrumPosterior> posterior;
  if (lognormal) {
    posterior = std::make_unique<SampledLognormal>(setup.problem, draws);
  } else {
    posterior = std::make_unique<SampledGaussian>(setup.problem, draws, solve.tol);
  }
  const double loosest = tol_is_given ? solve.tol : CriticalOptions().loosest_tol;
  CriticalSearch search(setup.problem, setup.prior, *posterior,
                        {solve.tol, loosest, settings.max_steps});
  while (!search.is_over()) {
    const double excess = search.step();
    if (settings.monitor) settings.monitor(excess);
  }
  if (!setup.latent.is_known()) {
    made.k = setup.bands.k();
    made.spectrum = search.spectrum();
    made.complaint = perception_complaint(setup.bands, search.sums(), made.spectrum, lognormal);
  }
  made.cause = search.cause();
  made.transforms = posterior->transforms;
  made.report = {.iterations = search.state().steps, .error = search.error()};
  const Values power = search.power();
  if (lognormal) {
    // The chains would otherwise give scales that the data miss any power at all.
    add_link_priors(setup.prior, setup.bands, model.link(), true, resolution_of(given));
    const bool corrects = !setup.latent.is_known() && made.cause.empty();
    write_lognormal_maps(setup.problem, static_cast<SampledLognormal&>(*posterior), power,
                         corrects ? &setup.prior : nullptr, given, made);
  } else {
    posterior.reset();
    gaussian_maps(setup.problem, power, solve.tol, samples, given.keep_samples != 0, made);
  }
}

}  // namespace fieldwright::capi
