#include "sampling/joint.hpp"

#include <algorithm>
#include <bit>
#include <functional>
#include <string_view>

#include "capi/arguments.hpp"
#include "capi/call.hpp"
#include "capi/edges.hpp"
#include "capi/filters.hpp"
#include "capi/model.hpp"
#include "capi/ranks.hpp"
#include "posterior/gain_moments.hpp"

using namespace fieldwright;
using namespace fieldwright::capi;

namespace {

// What a distributed grid asks of the model besides.
void check_on_ranks(const Space& space, const char* link, const fw_search& search,
                    const fw_chain& chain) {
  if (edges_of(search)) space.require_undistributed("The edge prior");
  if (search.learn_noise == FW_NOISE_OF_EACH) space.require_undistributed("FW_NOISE_OF_EACH");
  if (!space.ranks()) return;
  const auto bits = [](auto value) { return std::bit_cast<std::uint64_t>(value); };
  require_same({{"link", std::hash<std::string_view>()(link != nullptr ? link : "identity")},
                {"smoothness", bits(search.smoothness)},
                {"has_mean", search.has_mean != 0 ? 1U : 0U},
                {"mean", bits(search.mean)},
                {"learn_noise", bits(search.learn_noise)},
                {"resolution", bits(search.resolution)},
                {"The chain's edge_count", chain.edges != nullptr ? chain.edge_count : 0}});
  if (search.edges != nullptr) require_possible_length(search.edge_count, "edges");
  if (search.power != nullptr) require_length(search.shells, space.wavenumbers().size(), "power");
  require_same(search.edges, search.edge_count, "edges");
  require_same(search.power, search.shells, "power");
}

NonlinearSettings start_settings(const fw_search& search, const fw_chain& chain, Model& model,
                                 const SolveOptions& solve) {
  require(search.samples == 0 && search.max_steps == 0 && search.seed == 0 &&
              chain.start == nullptr && chain.plain == 0,
          "The joint sampler takes its seed from the chain, and finds its own start. Leave out the "
          "search's seed, samples and max_steps, and the chain's start and plain.");
  require(search.power != nullptr ? search.edges == nullptr : chain.edges == nullptr,
          "With power, the bins' edges go into the chain, and without it into the search.");
  NonlinearSettings settings = read_nonlinear(search, model, solve);
  if (search.power != nullptr)
    model.prior().set_correlations(
        read_power(model.space(), search.power, search.shells).correlations);
  static_cast<NonlinearOptions&>(settings) = kStartFilter;
  settings.max_steps = edges_of(search) ? 0 : kStartFilterSteps;
  settings.max_iterations = kStartFilterIterations;
  settings.seed = chain.seed;
  return settings;
}

std::optional<Edges> edges_at_start(NonlinearFit& start, const fw_search& search) {
  const std::optional<Edges> edges = edges_of(search);
  if (!edges) return std::nullopt;
  return start_with_edges(start, *edges, kStartFilterSteps, kStartFilter.tol);
}

JointPrior joint_prior(const NonlinearFit& start, const fw_search& search, const fw_chain& chain) {
  const LatentPrior& latent = start.latent;
  if (!latent.is_known())
    return smooth_prior(start.bands, start.prior, latent.log_power, search.has_mean != 0);
  JointPrior prior{latent.log_power, {}};
  if (chain.edges == nullptr) return prior;
  Values power = latent.shape;
  if (latent.mean_is_unknown) power[0] = 0;
  prior.spectrum.bins =
      spectrum_bins(start.bands.space(), power, start.problem.model.prior().correlations(), chain);
  return prior;
}

}  // namespace

struct fw_joint : Exclusive {
  fw_joint(const fw_space& space, const Link& link, const fw_observation* given, size_t count,
           const fw_search& search, const fw_chain& chain, const Settings& chosen)
      : Exclusive(chosen),
        owned(space, link, Field::kValue, given, count, true, chosen.threads(), true),
        start(owned.model(),
              start_settings(search, chain, owned.model(), settings().solve_options())),
        edges(edges_at_start(start, search)),
        sampler(start.problem, joint_prior(start, search, chain),
                {.warmup = chain.warmup,
                 .chain = chain.number,
                 .noise = start.noise.groups(),
                 .edges = edges,
                 .single_groups = search.learn_noise == FW_NOISE_OF_EACH,
                 .samples_edge_scale = search.edge_scale == 0 && search.power == nullptr}) {
    if (!edges) start.finish_draws();
    sampler.begin(solution_of(start.search, start.state));
    start.state = {};
  }

  void step(View<double> field, View<double> latent, const Reporter& reporter) {
    require_in_step(sampler.chain());
    last = sampler.step();
    sampler.write_latent(field);
    if (!latent.empty()) std::ranges::copy(field, latent.begin());
    owned.model().to_linked(field);
    const auto count = [&](const char* name) { return static_cast<size_t>(last.at(name)[0]); };
    reporter.write({.iterations = count("leaps")}, count("transforms"));
    if (count("failures") > 0) {
      throw Failure(
          FW_NOT_CONVERGED,
          "The solve for the field stopped short. Check the units of the power and the noise.");
    }
    if (count("diverged") > 0) {
      throw Failure(FW_NOT_CONVERGED,
                    "The trajectory diverged. If over 5% do after the warm-up, lengthen that.");
    }
  }

  OwnedModel owned;
  NonlinearFit start;
  std::optional<Edges> edges;
  JointSampler sampler;
  Record last;
};

fw_status fw_joint_create(const fw_space* space, const char* link,
                          const fw_observation* observations, size_t count, const fw_search* search,
                          const fw_chain* chain, const fw_options* options, fw_joint** joint) {
  return guarded([&] {
    const Space& own = join(*pointee(space, "space").space, "fw_joint_create");
    create(joint, [&] {
      require_memory(42 * own_size(own), "The joint sampler");
      const fw_search wanted =
          search == nullptr ? fw_default_search() : read_struct(search, "search", kFirstSearchSize);
      const fw_chain given = read_chain(chain);
      check_on_ranks(own, link, wanted, given);
      Settings settings(options);
      std::unique_ptr<fw_joint> made;
      settings.run([&] {
        made = std::make_unique<fw_joint>(*space, link_of(link), observations, count, wanted, given,
                                          settings);
      });
      return made;
    });
  });
}

void fw_joint_destroy(fw_joint* joint) { delete joint; }

fw_status fw_joint_step(fw_joint* joint, double* field, double* latent, size_t cells,
                        fw_report* report) {
  return guarded([&] {
    const size_t size = join(pointee(joint, "joint").owned.space(), "fw_joint_step").field_size();
    const auto linked = array(field, cells, size, "field");
    const auto gaussian = optional_array(latent, cells, size, "latent");
    const Reporter reporter(report);
    joint->run([&] { joint->step(linked, gaussian, reporter); });
  });
}

fw_status fw_joint_parameters(fw_joint* joint, double* power, size_t shells, double* noise,
                              size_t count) {
  return guarded([&] {
    const Model& model = pointee(joint, "joint").owned.model();
    join(model.space(), "fw_joint_parameters");
    const auto spectrum = array(
        power, shells, spectrum_count(model.space()) * model.space().component_shells(), "power");
    const auto factors = optional_array(noise, count, model.observations().size(), "noise");
    joint->run([&] {
      require(!joint->last.empty(), "There is no draw yet. Call fw_joint_step first.");
      std::ranges::copy(joint->sampler.spectra(), spectrum.begin());
      const std::vector<NoiseLabels>& groups = joint->start.noise.groups();
      for (size_t number = 0, next = 0; number < factors.size(); ++number) {
        const bool learnt = !groups.empty() && groups[number].count > 0;
        factors[number] = learnt ? joint->last.at("noise")[next++] : 1;
      }
    });
  });
}

fw_status fw_joint_gains(fw_joint* joint, double* gains, size_t length) {
  return guarded([&] {
    undistributed(pointee(joint, "joint").owned.space(), "fw_joint_gains");
    joint->run([&] {
      require(!joint->last.empty(), "There is no draw yet. Call fw_joint_step first.");
      const Values rows = gain_estimates(joint->sampler.gain_moments());
      require(!rows.empty(), "No gains are sampled. Give an observation its stations.");
      const auto target = array(gains, length, 2 * rows.size() / kGainColumns, "gains");
      for (size_t i = 0; i < target.size(); ++i) target[i] = rows[i / 2 * kGainColumns + i % 2];
    });
  });
}
