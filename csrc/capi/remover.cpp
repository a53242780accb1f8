// Mask removal from a map.
#include "masks/remover.hpp"

#include <algorithm>
#include <cmath>
#include <complex>

#include "capi/arguments.hpp"
#include "capi/call.hpp"
#include "capi/ranks.hpp"
#include "capi/spaces.hpp"
#include "masks/map_masking.hpp"
#include "masks/mask_map.hpp"

using namespace fieldwright;
using namespace fieldwright::capi;

namespace {

const Sphere& sphere_of(const Space& space) {
  require(space.components() == 1,
          "A mask is removed from scalar maps. For polarisation, use the Wiener filter.");
  const auto* sphere = dynamic_cast<const Sphere*>(&space);
  if (sphere == nullptr) throw InvalidInput("Mask removal needs a sphere, not a grid.");
  require_supported_degree(sphere->nside(), sphere->lmax());
  return *sphere;
}

MapMasking read_masking(const Sphere& sphere, const fw_mask& mask, const Team& team) {
  const auto values = array(mask.values, mask.pixels, sphere.field_size(), "The mask's map");
  const auto variances =
      optional_array(mask.noise_variance, mask.variance_count,
                     mask.variance_count == 1 ? 1 : mask.pixels, "noise_variance");
  const auto profile = check_mask(sphere.nside(), values, team).profile;
  MapMasking masking(sphere, profile.empty() ? values : profile, variances, {}, team);
  require_memory(removal_work_space(masking), "Removing the mask");
  return masking;
}

MaskSpectra read_spectra(const Sphere& sphere, const fw_mask& mask) {
  const auto spectrum = [&](const double* values, const char* name) {
    const auto given = optional_array(values, mask.shells, sphere.lmax() + 1, name);
    return std::vector(given.begin(), given.end());
  };
  return {spectrum(mask.power, "power"), spectrum(mask.noise_power, "noise_power"),
          spectrum(mask.regularization, "regularization")};
}

SolveReport combined(ConstView<SolveReport> solves) {
  SolveReport all;
  for (const SolveReport& solve : solves) {
    if (all.outcome == Outcome::kConverged) all.outcome = solve.outcome;
    all.iterations += solve.iterations;
    all.error = std::max(all.error, solve.error);
    all.error_bound = std::max(all.error_bound, solve.error_bound);
  }
  return all;
}

}  // namespace

struct fw_remover : Exclusive {
  fw_remover(const fw_space& given, const fw_mask& mask, const Settings& chosen)
      : Exclusive(chosen),
        space(given.space),
        sphere(sphere_of(*space)),
        masking(read_masking(sphere, mask, chosen.threads())),
        remover(masking, read_spectra(sphere, mask), settings().solve_options().max_iterations,
                chosen.threads()) {}

  void solve(ConstView<double> map, View<double> field, View<double> alm,
             const Reporter& reporter) {
    // The verdict reads the data after the field is written, so the two must not share memory.
    Buffer own_map;
    if (map.data() < field.data() + field.size() && field.data() < map.data() + map.size()) {
      own_map = Buffer(map.size());
      std::ranges::copy(map, own_map.begin());
      map = own_map;
    }
    const size_t before = remover.transforms();
    const Removal result = remover.solve(map, false, settings().solve_options(), field);
    if (!alm.empty()) {
      sphere.modes_to_alm(remover.modes(),
                          {reinterpret_cast<std::complex<double>*>(alm.data()), alm.size() / 2});
    }
    const SolveReport report{result.solve.outcome, result.solve.iterations, result.error,
                             result.error_bound};
    reporter.write(report, remover.transforms() - before);
    const std::string complaint = result.diagnosis.complaint + result.noise_warning;
    if (!complaint.empty()) throw Failure(FW_UNRELIABLE, complaint);
    reporter.finish(report, remover.transforms() - before);
  }

  void find_std(uint64_t seed, size_t draws, View<double> deviations, const Reporter& reporter) {
    const SolveOptions given = settings().solve_options();
    const DrawPlan plan =
        remover.plan_draws(draws == 0 ? std::nullopt : std::optional(draws), false, given.tol);
    const auto options = [&](size_t draw) {
      SolveOptions own{plan.tol, given.max_iterations, {}};
      // Progress is linear in the logarithm of the excess, and here counts the draws.
      const double left = 1 - static_cast<double>(draw) / static_cast<double>(plan.count);
      if (given.monitor) own.monitor = [&given, left](double) { given.monitor(std::exp(left)); };
      return own;
    };
    const size_t before = remover.transforms();
    const auto solves = remover.find_std(seed, plan.count, options, deviations, {});
    reporter.finish(combined(solves), remover.transforms() - before);
  }

  std::shared_ptr<const Space> space;
  const Sphere& sphere;
  MapMasking masking;
  MaskRemover remover;
};

fw_status fw_remover_create(const fw_space* sphere, const fw_mask* mask, const fw_options* options,
                            fw_remover** remover) {
  return guarded([&] {
    const fw_space& space = pointee(sphere, "sphere");
    undistributed(*space.space, "fw_remover_create");
    create(remover, [&] {
      const fw_mask given = read_struct(mask, "mask");
      Settings settings(options, MaskRemover::kDefaultIterations);
      std::unique_ptr<fw_remover> made;
      settings.run([&] { made = std::make_unique<fw_remover>(space, given, settings); });
      return made;
    });
  });
}

void fw_remover_destroy(fw_remover* remover) { delete remover; }

fw_status fw_remover_solve(fw_remover* remover, const double* masked_map, double* field,
                           size_t pixels, double* alm, size_t alm_length, fw_report* report) {
  return guarded([&] {
    const Sphere& sphere = pointee(remover, "remover").sphere;
    const auto map = array(masked_map, pixels, sphere.field_size(), "masked_map");
    const auto target = array(field, pixels, pixels, "field");
    const auto coefficients = optional_array(alm, alm_length, 2 * sphere.alm_count(), "alm");
    const Reporter reporter(report);
    remover->run([&] { remover->solve(map, target, coefficients, reporter); });
  });
}

fw_status fw_remover_std(fw_remover* remover, uint64_t seed, size_t draws, double* deviations,
                         size_t pixels, fw_report* report) {
  return guarded([&] {
    const Sphere& sphere = pointee(remover, "remover").sphere;
    const auto target = array(deviations, pixels, sphere.field_size(), "deviations");
    if (draws != 0) require_possible_length(draws, "The set of draws");
    const Reporter reporter(report);
    remover->run([&] { remover->find_std(seed, draws, target, reporter); });
  });
}
