#include "sampling/gibbs.hpp"

#include <algorithm>
#include <cmath>
#include <functional>
#include <utility>

#include "capi/arguments.hpp"
#include "capi/call.hpp"
#include "capi/observations.hpp"
#include "capi/spaces.hpp"

using namespace fieldwright;
using namespace fieldwright::capi;

namespace {

constexpr size_t kIterations = 20000;
constexpr double kTol = 1e-4;
constexpr size_t kMostEdges = size_t{1} << 30;

// Shells without power are in no bin. The last bin includes its upper edge.
std::vector<std::int32_t> bins_of_shells(const fw_prior& prior, const fw_chain& chain) {
  require(chain.edge_count >= 2 && chain.edge_count <= kMostEdges,
          "The chain needs from 2 to 2^30 edges.");
  const auto edges = any_array(chain.edges, chain.edge_count, "edges");
  require_finite(edges, "edges");
  require(std::ranges::adjacent_find(edges, std::greater_equal()) == edges.end(),
          "The edges must increase.");
  const auto k = prior.space->wavenumbers();
  std::vector<std::int32_t> bins(k.size(), -1);
  for (size_t shell = 0; shell < k.size(); ++shell) {
    if (k[shell] > edges.back() || (*prior.variances)[shell] == 0) continue;
    const auto above = std::upper_bound(edges.begin(), edges.end() - 1, k[shell]);
    bins[shell] = static_cast<std::int32_t>(above - edges.begin()) - 1;
  }
  require(std::ranges::max(bins) >= 0, "The bins hold no modes with power. Check their units.");
  return bins;
}

InverseGamma amplitude_prior(const fw_chain& chain, const Space& space,
                             ConstView<std::int32_t> bins) {
  require(std::isfinite(chain.prior_index) && std::isfinite(chain.prior_modes) &&
              chain.prior_modes >= 0 && (chain.prior_factor == 0 || chain.prior_factor > 1),
          "The prior needs a finite index, modes of at least 0, and a factor of 0 or above 1.");
  const double reach = chain.prior_factor == 0 ? HUGE_VAL : std::log(chain.prior_factor);
  const InverseGamma law{chain.prior_index - 1 + chain.prior_modes / 2, chain.prior_modes / 2,
                         -reach, reach};
  if (std::isfinite(reach)) return law;
  std::vector<double> modes(chain.edge_count - 1, 0.0);
  for (size_t shell = 0; shell < bins.size(); ++shell) {
    if (bins[shell] >= 0) modes[static_cast<size_t>(bins[shell])] += space.multiplicities()[shell];
  }
  require(law.shape + std::ranges::min(modes) / 2 > 0 && (law.scale > 0 || law.shape < 0),
          "With this prior the posterior is improper. Give it prior_modes or a prior_factor, or "
          "use wider bins.");
  return law;
}

GibbsState first_state(const fw_chain& chain, const InverseGamma& law, size_t tracers) {
  GibbsState state;
  state.parameters = {Values(chain.edge_count - 1, 0.0), Values(tracers, 1.0),
                      Values(tracers, 1.0)};
  for (size_t bin = 0; chain.start != nullptr && bin + 1 < chain.edge_count; ++bin) {
    const double theta = std::log(chain.start[bin]);
    require(std::isfinite(theta), "start must hold a positive amplitude for each bin.");
    state.parameters.theta[bin] = std::clamp(theta, law.least, law.most);
  }
  return state;
}

}  // namespace

struct fw_gibbs : Exclusive {
  fw_gibbs(const fw_prior& prior, const fw_observation* given, size_t count, const fw_chain& chain,
           const Settings& chosen)
      : Exclusive(chosen),
        space(prior.space),
        table(prior.table(chosen.threads())),
        bins(bins_of_shells(prior, chain)),
        law(amplitude_prior(chain, *space, bins)),
        observations(*space, given, count, Observations::Counts::kWhitened, chosen.threads()),
        state(first_state(chain, law, observations.whitened().size())),
        sampler(*space, model(), sampler_options(chain), chosen.threads()) {}

  SpectrumModel model() const {
    SpectrumModel made{table, bins, state.parameters.theta.size(), law, {}};
    for (const Observation& each : observations.whitened()) made.tracers.push_back({each});
    return made;
  }

  GibbsOptions sampler_options(const fw_chain& chain) {
    const bool moves = chain.plain == 0;
    const std::uint64_t seed = RandomStream{.seed = chain.seed, .draw = chain.number}.bits(0)[0];
    return {moves, moves, true, chain.warmup, seed, settings().solve_options()};
  }

  void step(View<double> amplitudes, View<double> field, const Reporter& reporter) {
    GibbsState next = state;
    const SolveTally tally = sampler.step(next).tally;
    if (!field.empty()) sampler.write_field({}, field);
    state = std::move(next);
    std::ranges::transform(state.parameters.theta, amplitudes.begin(),
                           [](double theta) { return std::exp(theta); });
    reporter.write({.iterations = tally.iterations}, tally.transforms);
    if (tally.failures == 0) return;
    throw Failure(FW_NOT_CONVERGED,
                  phrase("%zu of the step's %zu solves stopped short. Raise max_iterations or tol.",
                         tally.failures, tally.solves));
  }

  std::shared_ptr<const Space> space;
  Buffer table;
  std::vector<std::int32_t> bins;
  InverseGamma law;
  Observations observations;
  GibbsState state;
  GibbsSampler sampler;
};

fw_status fw_gibbs_create(const fw_prior* prior, const fw_observation* observations, size_t count,
                          const fw_chain* chain, const fw_options* options, fw_gibbs** gibbs) {
  return guarded([&] {
    create(gibbs, [&] {
      const size_t cells = pointee(prior, "prior").space->field_size();
      require_memory(14 * static_cast<double>(cells), "The Gibbs sampler");
      const fw_chain given = read_struct(chain, "chain");
      Settings settings(options, kIterations, kTol);
      std::unique_ptr<fw_gibbs> made;
      settings.run(
          [&] { made = std::make_unique<fw_gibbs>(*prior, observations, count, given, settings); });
      return made;
    });
  });
}

void fw_gibbs_destroy(fw_gibbs* gibbs) { delete gibbs; }

fw_status fw_gibbs_step(fw_gibbs* gibbs, double* amplitudes, size_t bins, double* field,
                        size_t cells, fw_report* report) {
  return guarded([&] {
    const auto map =
        optional_array(field, cells, pointee(gibbs, "gibbs").space->field_size(), "field");
    const Reporter reporter(report);
    gibbs->run([&] {
      const size_t expected = gibbs->state.parameters.theta.size();
      gibbs->step(array(amplitudes, bins, expected, "amplitudes"), map, reporter);
    });
  });
}
