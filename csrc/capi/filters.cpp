#include "capi/filters.hpp"

#include <bit>
#include <cmath>

#include "capi/arguments.hpp"
#include "capi/call.hpp"
#include "capi/edges.hpp"
#include "capi/model.hpp"
#include "capi/ranks.hpp"
#include "estimation/critical_search.hpp"

using namespace fieldwright;
using namespace fieldwright::capi;

namespace {

constexpr size_t kIterations = 20000;
constexpr size_t kMostEdges = size_t{1} << 30;
constexpr double kNoSmoothness = 1e300;  // Fortran has no simple infinity

struct Filter {
  const char* name;
  double tol;
  Field field;
  bool calibrates = false;
};

// `run` is given the model, the search with its number of samples, and the solver's options.
template <typename Run>
void make_estimate(const Filter& filter, const fw_space* space, const char* link,
                   const fw_observation* observations, size_t count, const fw_search* search,
                   const fw_options* options, fw_report* report, fw_estimate** estimate,
                   const Run& run) {
  const Reporter reporter(report);
  create(estimate, [&] {
    fw_search given =
        search == nullptr ? fw_default_search() : read_struct(search, "search", kFirstSearchSize);
    if (given.samples == 0) given.samples = kUsualSamples;
    require_memory((34 + 2.25 * static_cast<double>(given.samples)) *
                       static_cast<double>(pointee(space, "space").space->field_size()),
                   filter.name);
    Settings settings(options, kIterations, filter.tol);
    auto made = std::make_unique<fw_estimate>();
    settings.run([&] {
      OwnedModel owned(*space, link_of(link), filter.field, observations, count, false,
                       settings.threads(), filter.calibrates);
      run(owned.model(), given, settings.solve_options(), *made);
    });
    return made;
  });
  const fw_estimate& made = **estimate;
  reporter.write(made.report, made.transforms);
  if (!made.cause.empty()) {
    throw Failure(FW_NOT_CONVERGED,
                  phrase("%s did not converge: %s.", filter.name, made.cause.c_str()));
  }
  if (made.fit.misfit != Misfit::kNone) throw Failure(FW_UNRELIABLE, made.fit.cause);
  if (!made.complaint.empty()) throw Failure(FW_UNRELIABLE, made.complaint);
}

}  // namespace

namespace fieldwright::capi {

const Link& link_of(const char* name) {
  const std::string wanted = name != nullptr ? name : "identity";
  std::string known;
  for (const std::string& each : link_names()) {
    if (each == wanted) return find_link(each);
    known += " \"" + each + "\"";
  }
  throw InvalidInput("link must be one of" + known + ".");
}

fw_chain read_chain(const fw_chain* chain) {
  const fw_chain given = read_struct(chain, "chain");
  require_same({{"seed", given.seed},
                {"number", given.number},
                {"warmup", given.warmup},
                {"plain", given.plain != 0 ? 1U : 0U}});
  return given;
}

void require_in_step(const Chain& chain) {
  require_same({{"The number of steps that the chain has made", chain.steps_done()}});
}

SpectrumBins spectrum_bins(const Space& space, ConstView<double> power,
                           const Correlations& correlations, const fw_chain& chain) {
  require(chain.edge_count >= 2 && chain.edge_count <= kMostEdges,
          "The chain needs from 2 to 2^30 edges.");
  const auto edges = any_array(chain.edges, chain.edge_count, "edges");
  require_finite(edges, "edges");
  require_same(edges.data(), edges.size(), "edges");
  require_same({{"prior_index", std::bit_cast<std::uint64_t>(chain.prior_index)},
                {"prior_modes", std::bit_cast<std::uint64_t>(chain.prior_modes)},
                {"prior_factor", std::bit_cast<std::uint64_t>(chain.prior_factor)}});
  const InverseGamma law = amplitude_prior(chain.prior_index, chain.prior_modes,
                                           chain.prior_factor == 0 ? HUGE_VAL : chain.prior_factor);
  SpectrumBins bins =
      component_bins(space, {bins_of_shells(space, edges), std::vector(edges.size() - 1, law)},
                     chain.prior_index, power, correlations);
  require(bins.check(space), kImproperPrior);
  return bins;
}

bool has_counts(const Model& model) {
  return std::ranges::any_of(model.observations(),
                             [](const Observation& each) { return each.noise->is_counting(); });
}

void read_search(const fw_search& search, const Space& space, const SolveOptions& solve,
                 SpectrumSettings& settings) {
  if (search.edges != nullptr) {
    require(search.edge_count <= kMostEdges, "The search takes up to 2^30 edges.");
    const auto edges = any_array(search.edges, search.edge_count, "edges");
    require_finite(edges, "edges");
    require(edges.size() >= 2, "The bins need two or more edges, which must increase.");
    settings.edges.assign(edges.begin(), edges.end());
  }
  if (search.power != nullptr)
    settings.power = read_power(space, search.power, search.shells).power;
  require(search.smoothness >= 0, "smoothness must be positive, or 0 for the default.");
  if (search.smoothness > 0)
    settings.smoothness = search.smoothness > kNoSmoothness ? HUGE_VAL : search.smoothness;
  require_finite({&search.mean, 1}, "mean");
  require(search.mean == 0 || search.has_mean != 0, "To give the mean, set has_mean too.");
  if (search.has_mean != 0) settings.mean = search.mean;
  if (search.max_steps > 0) settings.max_steps = search.max_steps;
  settings.seed = search.seed;
  settings.max_iterations = solve.max_iterations;
  settings.monitor = solve.monitor;
}

double resolution_of(const fw_search& search) {
  require(search.resolution >= 0, "resolution must be positive, or 0 if there is no such limit.");
  return search.resolution > 0 ? search.resolution : HUGE_VAL;
}

void to_deviations(Values& squares, size_t count) {
  for (double& each : squares) each = std::sqrt(each / static_cast<double>(count));
}

}  // namespace fieldwright::capi

fw_status fw_critical_filter(const fw_space* space, const char* link,
                             const fw_observation* observations, size_t count,
                             const fw_search* search, const fw_options* options, fw_report* report,
                             fw_estimate** estimate) {
  return guarded([&] {
    undistributed(*pointee(space, "space").space, "fw_critical_filter");
    pointee(estimate, "The place for the new handle") = nullptr;
    const bool lognormal = &link_of(link) == &find_link("exp");
    require(lognormal || &link_of(link) == &find_link("identity"),
            "The critical filter takes 'identity' or 'exp'. For other links, use "
            "fw_nonlinear_filter.");
    const bool tol_is_given = options != nullptr && read_struct(options, "options").tol != 0;
    const Filter filter{"The critical filter", CriticalOptions().tol,
                        lognormal ? Field::kValue : Field::kContrast};
    make_estimate(filter, space, link, observations, count, search, options, report, estimate,
                  [=](const Model& model, const fw_search& given, const SolveOptions& solve,
                      fw_estimate& made) {
                    require(!edges_of(given),
                            "The edge prior is for fw_nonlinear_filter and fw_joint_create.");
                    run_critical(model, given, solve, tol_is_given, made);
                  });
  });
}

fw_status fw_nonlinear_filter(const fw_space* space, const char* link,
                              const fw_observation* observations, size_t count,
                              const fw_search* search, const fw_options* options, fw_report* report,
                              fw_estimate** estimate) {
  return guarded([&] {
    undistributed(*pointee(space, "space").space, "fw_nonlinear_filter");
    pointee(estimate, "The place for the new handle") = nullptr;
    require(space->space->components() == 1,
            "The non-linear filter takes no polarised sphere. Use fw_joint_create.");
    make_estimate({"The non-linear filter", NonlinearOptions().tol, Field::kValue, true}, space,
                  link, observations, count, search, options, report, estimate, run_nonlinear);
  });
}
