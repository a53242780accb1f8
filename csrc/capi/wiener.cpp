#include <optional>
#include <utility>

#include "base/vectors.hpp"
#include "capi/arguments.hpp"
#include "capi/call.hpp"
#include "capi/model.hpp"
#include "capi/ranks.hpp"
#include "linear/wiener.hpp"

using namespace fieldwright;
using namespace fieldwright::capi;

namespace {

const Prior& with_flat(Prior& prior, std::optional<size_t> component) {
  if (component) prior.set_flat_component(*component);
  return prior;
}

}  // namespace

struct fw_wiener : Exclusive {
  fw_wiener(const fw_prior& prior, std::optional<size_t> flat, const fw_observation* given,
            size_t count, const Settings& chosen)
      : Exclusive(chosen),
        owned(prior, OwnedModel::Kind::kGaussian, given, count, false, chosen.threads()),
        linear(owned.model(), "The Wiener filter"),
        solver(with_flat(owned.model().prior(), flat), linear.data(), chosen.threads()),
        mean(prior.space->field_size()) {}

  // The mean or, given an address, that draw.
  void solve(const std::optional<DrawAddress>& address, View<double> field,
             const Reporter& reporter) {
    const size_t before = solver.system().transforms();
    const SolveOptions options = settings().solve_options();
    if (settings().threads().any(!mean_report) || !mean_report)
      mean_report = solver.solve(std::nullopt, options, mean);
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

  OwnedModel owned;
  LinearModel linear;
  WienerSolver solver;
  Buffer mean;
  std::optional<SolveReport> mean_report;
};

namespace {

fw_status solve_wiener(fw_wiener* wiener, const std::optional<DrawAddress>& address, double* field,
                       size_t cells, fw_report* report) {
  return guarded([&] {
    join(pointee(wiener, "wiener").owned.space(), address ? "fw_wiener_draw" : "fw_wiener_mean");
    if (address) require_same({{"seed", address->seed}, {"number", address->draw}});
    const auto target = array(field, cells, wiener->mean.size(), "field");
    const Reporter reporter(report);
    wiener->run([&] { wiener->solve(address, target, reporter); });
  });
}

std::unique_ptr<fw_wiener> make_wiener(const fw_prior& prior, std::optional<size_t> flat,
                                       const fw_observation* observations, size_t count,
                                       const fw_options* options) {
  require_memory(11 * own_size(*prior.space), "The Wiener filter");
  Settings settings(options);
  std::unique_ptr<fw_wiener> made;
  settings.run(
      [&] { made = std::make_unique<fw_wiener>(prior, flat, observations, count, settings); });
  return made;
}

}  // namespace

fw_status fw_wiener_create(const fw_prior* prior, const fw_observation* observations, size_t count,
                           const fw_options* options, fw_wiener** wiener) {
  return guarded([&] {
    join(*pointee(prior, "prior").space, "fw_wiener_create");
    create(wiener, [&] { return make_wiener(*prior, {}, observations, count, options); });
  });
}

fw_status fw_pure_wiener_create(const fw_prior* prior, int pure, const fw_observation* observations,
                                size_t count, const fw_options* options, fw_wiener** wiener) {
  return guarded([&] {
    const Space& space = undistributed(*pointee(prior, "prior").space, "fw_pure_wiener_create");
    create(wiener, [&] {
      require(pure == FW_PURE_E || pure == FW_PURE_B, "pure must be FW_PURE_E or FW_PURE_B.");
      require(space.components() > 1, "Only a polarised sphere has pure modes.");
      const size_t flat = space.components() - (pure == FW_PURE_E ? 1 : 2);
      const FactoredSpectra rest =
          factorise_spectra(space, prior->correlations.spectra(space, *prior->variances), flat);
      return make_wiener(
          {prior->space, std::make_shared<std::vector<double>>(rest.power), rest.correlations},
          flat, observations, count, options);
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
