// The Poisson–lognormal filter, and draws from its posterior.
#include "base/vectors.hpp"
#include "capi/arguments.hpp"
#include "capi/call.hpp"
#include "capi/filters.hpp"
#include "capi/model.hpp"
#include "capi/ranks.hpp"
#include "posterior/maximum.hpp"
#include "sampling/density_sampler.hpp"

using namespace fieldwright;
using namespace fieldwright::capi;

namespace {

constexpr size_t kNewtonIterations = 100000;

// A model with its posterior.
struct Problem {
  Problem(const fw_prior& prior, int power_of, const fw_observation* given, size_t count,
          bool copies, const Team& team)
      : owned(prior, OwnedModel::lognormal(power_of), given, count, copies, team),
        likelihood(owned.model()),
        posterior(owned.model(), likelihood, Posterior::ModeOrder::kOfPass) {}

  OwnedModel owned;
  Likelihood likelihood;
  Posterior posterior;
};

DensitySampler start_chain(Posterior& posterior, const fw_chain& chain, SolveOptions options) {
  require(chain.warmup >= kLeastWarmup, "warmup must be at least 20.");
  Maximum maximum(posterior);
  options.tol = kStartTolerance;
  maximum.find(options);
  return {posterior, maximum.point(), chain.warmup, chain.seed, chain.number};
}

}  // namespace

struct fw_sampler : Exclusive {
  fw_sampler(const fw_prior& prior, int power_of, const fw_observation* given, size_t count,
             const fw_chain& chain, const Settings& chosen)
      : Exclusive(chosen),
        problem(prior, power_of, given, count, true, chosen.threads()),
        sampler(start_chain(problem.posterior, chain, settings().solve_options())),
        warmup(chain.warmup) {}

  void step(View<double> delta, View<double> latent, const Reporter& reporter) {
    require_in_step(sampler.chain());
    const size_t before = problem.posterior.transforms();
    const bool tuning = sampler.chain().steps_done() < warmup;
    const Record record = sampler.chain().step();
    sampler.write_latent(delta);
    copy(settings().threads(), delta, latent);
    problem.owned.model().to_field(delta);
    reporter.write({.iterations = static_cast<size_t>(record.at("leaps")[0])},
                   problem.posterior.transforms() - before);
    if (!tuning && record.at("diverged")[0] != 0) {
      throw Failure(
          FW_NOT_CONVERGED,
          "The trajectory diverged, so the last draw stands again. If more than one step in "
          "twenty does so, the chain may miss part of the posterior: raise warmup.");
    }
    problem.owned.require_spectrum_met();
  }

  Problem problem;
  DensitySampler sampler;
  size_t warmup;
};

fw_status fw_poisson_filter(const fw_prior* prior, int power_of, const fw_observation* observations,
                            size_t count, double* delta, double* latent, size_t cells,
                            const fw_options* options, fw_report* report) {
  return guarded([&] {
    const Space& space = join(*pointee(prior, "prior").space, "fw_poisson_filter");
    const auto contrast = array(delta, cells, space.field_size(), "delta");
    const auto logarithm = optional_array(latent, cells, cells, "latent");
    require_memory(13 * own_size(space), "The Poisson filter");
    const Reporter reporter(report);
    Settings settings(options, kNewtonIterations);
    settings.run([&] {
      Problem problem(*prior, power_of, observations, count, false, settings.threads());
      size_t transforms = 0;
      const SolveReport found = [&] {
        Maximum maximum(problem.posterior);
        const SolveReport outcome = maximum.find(settings.solve_options());
        transforms = maximum.transforms();
        return outcome;
      }();
      copy(settings.threads(), problem.posterior.latent(), contrast);
      copy(settings.threads(), contrast, logarithm);
      problem.owned.model().to_field(contrast);
      reporter.finish(found, transforms);
      problem.owned.require_spectrum_met();
    });
  });
}

fw_status fw_sampler_create(const fw_prior* prior, int power_of, const fw_observation* observations,
                            size_t count, const fw_chain* chain, const fw_options* options,
                            fw_sampler** sampler) {
  return guarded([&] {
    const Space& space = join(*pointee(prior, "prior").space, "fw_sampler_create");
    create(sampler, [&] {
      require_memory(22 * own_size(space), "The Poisson sampler");
      const fw_chain given = read_chain(chain);
      Settings settings(options, kStartIterations);
      std::unique_ptr<fw_sampler> made;
      settings.run([&] {
        made = std::make_unique<fw_sampler>(*prior, power_of, observations, count, given, settings);
      });
      return made;
    });
  });
}

void fw_sampler_destroy(fw_sampler* sampler) { delete sampler; }

fw_status fw_sampler_step(fw_sampler* sampler, double* delta, double* latent, size_t cells,
                          fw_report* report) {
  return guarded([&] {
    const size_t size =
        join(pointee(sampler, "sampler").problem.owned.space(), "fw_sampler_step").field_size();
    const auto contrast = array(delta, cells, size, "delta");
    const auto logarithm = optional_array(latent, cells, size, "latent");
    const Reporter reporter(report);
    sampler->run([&] { sampler->step(contrast, logarithm, reporter); });
  });
}
