#include "sampling/gibbs.hpp"

#include <algorithm>

#include "capi/arguments.hpp"
#include "capi/call.hpp"
#include "capi/filters.hpp"
#include "capi/model.hpp"
#include "capi/ranks.hpp"

using namespace fieldwright;
using namespace fieldwright::capi;

namespace {

constexpr size_t kIterations = 20000;
constexpr double kTol = 1e-4;

GibbsOptions sampler_options(const fw_chain& chain, const SolveOptions& solve) {
  const bool moves = chain.plain == 0;
  const Values start(chain.start,
                     chain.start + (chain.start != nullptr ? chain.edge_count - 1 : 0));
  require_same(start.data(), start.size(), "start");
  return {moves, moves, true, chain.warmup, chain.seed, chain.number, solve, start, {}};
}

}  // namespace

struct fw_gibbs : Exclusive {
  fw_gibbs(const fw_prior& prior, const fw_observation* given, size_t count, const fw_chain& chain,
           const SpectrumBins& bins, const Settings& chosen)
      : Exclusive(chosen),
        owned(prior, OwnedModel::Kind::kGaussian, given, count, false, chosen.threads()),
        sampler(owned.model(), bins, {}, sampler_options(chain, settings().solve_options())) {}

  void step(View<double> amplitudes, View<double> field, const Reporter& reporter) {
    require_in_step(sampler.chain());
    const Record record = sampler.step(field);
    const auto count = [&](const char* name) { return static_cast<size_t>(record.at(name)[0]); };
    std::ranges::copy(record.at("amplitude"), amplitudes.begin());
    reporter.write({.iterations = count("iterations")}, count("transforms"));
    if (count("failures") == 0) return;
    throw Failure(FW_NOT_CONVERGED,
                  phrase("%zu of the step's %zu solves stopped short. Raise max_iterations or tol.",
                         count("failures"), count("solves")));
  }

  OwnedModel owned;
  GibbsSampler sampler;
};

fw_status fw_gibbs_create(const fw_prior* prior, const fw_observation* observations, size_t count,
                          const fw_chain* chain, const fw_options* options, fw_gibbs** gibbs) {
  return guarded([&] {
    const Space& space = join(*pointee(prior, "prior").space, "fw_gibbs_create");
    create(gibbs, [&] {
      require_memory(14 * own_size(space), "The Gibbs sampler");
      const fw_chain given = read_chain(chain);
      Settings settings(options, kIterations, kTol);
      const SpectrumBins bins =
          spectrum_bins(*prior->space, *prior->variances, prior->correlations, given);
      std::unique_ptr<fw_gibbs> made;
      settings.run([&] {
        made = std::make_unique<fw_gibbs>(*prior, observations, count, given, bins, settings);
      });
      return made;
    });
  });
}

void fw_gibbs_destroy(fw_gibbs* gibbs) { delete gibbs; }

fw_status fw_gibbs_step(fw_gibbs* gibbs, double* amplitudes, size_t bins, double* field,
                        size_t cells, fw_report* report) {
  return guarded([&] {
    const GibbsContext& context = pointee(gibbs, "gibbs").sampler.context();
    const size_t size = join(context.space, "fw_gibbs_step").field_size();
    const auto map = optional_array(field, cells, size, "field");
    require(!context.team.any(!map.empty()) || map.size() == size,
            "field is NULL on this rank only. Ask for it on all ranks or on none.");
    const Reporter reporter(report);
    gibbs->run([&] {
      gibbs->step(array(amplitudes, bins, context.bins.size(), "amplitudes"), map, reporter);
    });
  });
}

fw_status fw_gibbs_spectra(fw_gibbs* gibbs, double* power, size_t length) {
  return guarded([&] {
    join(pointee(gibbs, "gibbs").owned.space(), "fw_gibbs_spectra");
    gibbs->run([&] {
      const Values spectra = gibbs->sampler.spectra();
      std::ranges::copy(spectra, array(power, length, spectra.size(), "power").begin());
    });
  });
}
