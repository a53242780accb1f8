// The Wiener filter and the Poisson–lognormal filter.
#include <optional>
#include <utility>

#include "base/vectors.hpp"
#include "capi/arguments.hpp"
#include "capi/call.hpp"
#include "capi/observations.hpp"
#include "capi/spaces.hpp"
#include "linear/wiener.hpp"
#include "model/density_prior.hpp"
#include "posterior/density_filter.hpp"

using namespace fieldwright;
using namespace fieldwright::capi;

struct fw_wiener : Exclusive {
  fw_wiener(const fw_prior& prior, const fw_observation* given, size_t count,
            const Settings& chosen)
      : Exclusive(chosen),
        space(prior.space),
        observations(*space, given, count, Observations::Counts::kWhitened, chosen.threads()),
        solver(*space, prior.table(chosen.threads()), observations.whitened(), chosen.threads()),
        mean(space->field_size()) {}

  // The mean or, given an address, that draw.
  void solve(const std::optional<DrawAddress>& address, View<double> field,
             const Reporter& reporter) {
    const size_t before = solver.system().transforms();
    const SolveOptions options = settings().solve_options();
    if (!mean_report) mean_report = solver.solve(std::nullopt, options, mean);
    SolveReport report = *mean_report;
    if (address) {
      const SolveReport of_draw = solver.solve(address, options, field);
      if (report.outcome == Outcome::kConverged) report = of_draw;
      add_scaled(settings().threads(), 1, mean, field);
    } else {
      copy(settings().threads(), mean, field);
    }
    reporter.finish(report, solver.system().transforms() - before);
  }

  std::shared_ptr<const Space> space;
  Observations observations;
  WienerSolver solver;
  Buffer mean;
  std::optional<SolveReport> mean_report;
};

namespace {

constexpr size_t kNewtonIterations = 100000;

fw_status solve_wiener(fw_wiener* wiener, const std::optional<DrawAddress>& address, double* field,
                       size_t cells, fw_report* report) {
  return guarded([&] {
    const auto target = array(field, cells, pointee(wiener, "wiener").mean.size(), "field");
    const Reporter reporter(report);
    wiener->run([&] { wiener->solve(address, target, reporter); });
  });
}

void find_maximum(const fw_prior& prior, bool of_log, const Observations& observations,
                  View<double> delta, View<double> latent, Settings& settings,
                  const Reporter& reporter) {
  const Team& threads = settings.threads();
  Buffer table = prior.table(threads);
  const PriorMoments moments = make_density_prior(*prior.space, threads, true, of_log, table);
  DensityPosterior posterior(
      *prior.space, {true, moments.mean, table, observations.catalogues(), observations.whitened()},
      threads);
  const SolveReport report = DensityFilter(posterior, threads).solve(settings.solve_options());
  posterior.write_contrast(delta);
  copy(threads, posterior.latent(), latent);
  reporter.finish(report, posterior.transforms());
  if (moments.clipped <= kMostClipped) return;
  throw Failure(FW_UNRELIABLE,
                phrase("No lognormal field has this spectrum: negative power worth %.1f%% of the "
                       "variance of log(1 + δ) was set to zero. Use larger cells, or give that "
                       "field's spectrum with FW_POWER_OF_LOG.",
                       100 * moments.clipped));
}

}  // namespace

fw_status fw_wiener_create(const fw_prior* prior, const fw_observation* observations, size_t count,
                           const fw_options* options, fw_wiener** wiener) {
  return guarded([&] {
    create(wiener, [&] {
      const size_t cells = pointee(prior, "prior").space->field_size();
      require_memory(11 * static_cast<double>(cells), "The Wiener filter");
      Settings settings(options);
      std::unique_ptr<fw_wiener> made;
      settings.run(
          [&] { made = std::make_unique<fw_wiener>(*prior, observations, count, settings); });
      return made;
    });
  });
}

void fw_wiener_destroy(fw_wiener* wiener) { delete wiener; }

fw_status fw_wiener_mean(fw_wiener* wiener, double* field, size_t cells, fw_report* report) {
  return solve_wiener(wiener, std::nullopt, field, cells, report);
}

fw_status fw_wiener_draw(fw_wiener* wiener, uint64_t seed, uint64_t number, double* field,
                         size_t cells, fw_report* report) {
  return solve_wiener(wiener, DrawAddress{seed, number}, field, cells, report);
}

fw_status fw_poisson_filter(const fw_prior* prior, int power_of, const fw_observation* observations,
                            size_t count, double* delta, double* latent, size_t cells,
                            const fw_options* options, fw_report* report) {
  return guarded([&] {
    const Space& space = *pointee(prior, "prior").space;
    require(power_of == FW_POWER_OF_DENSITY || power_of == FW_POWER_OF_LOG,
            "power_of must be FW_POWER_OF_DENSITY or FW_POWER_OF_LOG.");
    const auto contrast = array(delta, cells, space.field_size(), "delta");
    const auto logarithm = optional_array(latent, cells, cells, "latent");
    require_memory(13 * static_cast<double>(cells), "The Poisson filter");
    const Reporter reporter(report);
    Settings settings(options, kNewtonIterations);
    settings.run([&] {
      const Observations checked(space, observations, count, Observations::Counts::kPoisson,
                                 settings.threads());
      find_maximum(*prior, power_of == FW_POWER_OF_LOG, checked, contrast, logarithm, settings,
                   reporter);
    });
  });
}
