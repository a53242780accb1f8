// Mask removal from a map.
#include <algorithm>
#include <cmath>
#include <complex>
#include <optional>
#include <utility>

#include "base/vectors.hpp"
#include "capi/arguments.hpp"
#include "capi/call.hpp"
#include "capi/spaces.hpp"
#include "linear/wiener.hpp"
#include "masks/diagnosis.hpp"
#include "masks/pixel_design.hpp"
#include "masks/ring_design.hpp"
#include "spaces/spectra.hpp"

using namespace fieldwright;
using namespace fieldwright::capi;

namespace {

constexpr size_t kIterations = 5000;

// A dense factor is made if it takes no more operations than this: some seconds.
constexpr double kDenseWork = 1.5e11;
constexpr size_t kMostDenseModes = 2500;

// A ridge this large, relative to the data's weight, bounds the error well enough by itself.
constexpr double kBoundingRidge = 1e-10;

constexpr double kWorstChiSquared = 9;

const Sphere& sphere_of(const Space& space) {
  const auto* sphere = dynamic_cast<const Sphere*>(&space);
  if (sphere == nullptr) throw InvalidInput("Mask removal needs a sphere, not a grid.");
  require(sphere->lmax() < 3 * sphere->nside(), "Mask removal needs an lmax below 3 nside.");
  return *sphere;
}

// 1 / σ of the noise: one value, or one for each pixel.
Buffer root_weights(const fw_mask& mask) {
  if (mask.noise_variance == nullptr) return {};
  const auto variances = array(mask.noise_variance, mask.variance_count,
                               mask.variance_count == 1 ? 1 : mask.pixels, "noise_variance");
  Buffer weights(variances.size());
  for (size_t i = 0; i < weights.size(); ++i) {
    const bool hidden = weights.size() > 1 && mask.values[i] <= 0;
    require(hidden || !(variances[i] <= 0), "noise_variance must be positive, or NULL.");
    weights[i] = variances[i] > 0 ? 1 / std::sqrt(variances[i]) : 0;
  }
  return weights;
}

Columns make_columns(const Sphere& sphere, const fw_mask& mask, double peak_gain) {
  const size_t degrees = sphere.lmax() + 1;
  const auto spectrum = [&](const double* values, const char* name) {
    const auto given = optional_array(values, mask.shells, degrees, name);
    require_not_negative(given, name);
    return given.empty() ? std::vector(degrees, 0.0) : std::vector(given.begin(), given.end());
  };
  const auto signal = spectrum(mask.power, "power");
  const auto noise = spectrum(mask.noise_power, "noise_power");
  const auto ridge = spectrum(mask.regularization, "regularization");
  const bool optimal = mask.noise_variance != nullptr;
  require(mask.power != nullptr || !(optimal || mask.noise_power != nullptr),
          "A noise level can only be used with the field's spectrum. Give power too.");
  require(!optimal || mask.regularization == nullptr,
          "With noise_variance, power regularises the solve. Leave out regularization.");
  Columns columns;
  for (size_t l = 0; l < degrees; ++l) {
    const double kept = noise[l] > 0 ? signal[l] / (signal[l] + noise[l]) : 1;  // Eq. 4.9
    const double scale = optimal ? std::sqrt((signal[l] + noise[l]) / sphere.cell_volume()) : 1;
    columns.scale.push_back(scale);
    columns.ridge.push_back(optimal ? 1 : std::max(ridge[l], smallest_ridge(peak_gain)));
    columns.output.push_back(kept * scale);
  }
  return columns;
}

// Empty unless the map is axisymmetric to rounding.
std::vector<double> ring_values(const Sphere& sphere, ConstView<double> map, const Team& threads) {
  std::vector<double> ranges(2 * sphere.rings().size());
  ring_ranges(sphere.nside(), map, threads, ranges);
  std::vector<double> values;
  for (size_t i = 0; i < ranges.size(); i += 2) {
    if (ranges[i + 1] - ranges[i] > 1e-15 * ranges[i]) return {};
    values.push_back(ranges[i]);
  }
  return values;
}

bool affords_dense_factor(const Sphere& sphere) {
  const auto modes = static_cast<double>(sphere.mode_count());
  const auto pixels = static_cast<double>(sphere.field_size());
  const auto width = static_cast<double>(2 * sphere.lmax() + 1);
  const double rows = std::min(pixels, 4 * static_cast<double>(sphere.nside()) * width);
  return sphere.mode_count() <= kMostDenseModes &&
         2 * rows * modes * modes + 8 * pixels * width * width < kDenseWork;
}

}  // namespace

// data / σ = (mask / σ) × field, pixel by pixel.
struct fw_remover : Exclusive {
  fw_remover(const fw_space& given, const fw_mask& mask, const Settings& chosen)
      : Exclusive(chosen), space(given.space), sphere(sphere_of(*space)) {
    const auto values = array(mask.values, mask.pixels, sphere.field_size(), "The mask's map");
    const auto degrees = static_cast<double>(sphere.lmax() + 1);
    require_memory(7 * static_cast<double>(values.size()) + degrees * degrees * degrees / 12,
                   "Removing the mask");
    require_mask_range(values);
    weights = root_weights(mask);
    set_gains(values);
    columns = make_columns(sphere, mask, summary.peak);
    factorize();
  }

  bool is_optimal() const { return !weights.empty(); }
  double weight(size_t pixel) const {
    return is_optimal() ? weights[weights.size() > 1 ? pixel : 0] : 1;
  }

  void set_gains(ConstView<double> mask) {
    gains = Buffer(mask.size());
    for (size_t i = 0; i < gains.size(); ++i) {
      gains[i] = std::max(mask[i], 0.0) * weight(i);
      summary.data_count += gains[i] != 0 ? 1 : 0;
      summary.peak = std::max(summary.peak, gains[i]);
    }
    require(summary.data_count > 0, "Nothing is observed. Check whether the mask is inverted.");
    summary.rms =
        std::sqrt(dot(settings().threads(), gains, gains) / static_cast<double>(gains.size()));
  }

  void factorize() {
    const Team& threads = settings().threads();
    std::unique_ptr<Design> design;
    if (const auto rings = ring_values(sphere, gains, threads); !rings.empty()) {
      design = std::make_unique<RingDesign>(sphere, rings, threads);
    } else if (const bool dense = affords_dense_factor(sphere); dense || !is_optimal()) {
      design = std::make_unique<PixelDesign>(sphere, gains, dense, threads);
    } else {
      return;  // the factor would be a poorer preconditioner than the Wiener filter's
    }
    const bool bounded = is_optimal() || std::ranges::min(columns.ridge) >=
                                             kBoundingRidge * summary.peak * summary.peak;
    solver = std::make_unique<MaskSolver>(sphere, std::move(design), columns, bounded,
                                          settings().solve_options().max_iterations, threads);
  }

  Buffer whitened(ConstView<double> map) const {
    Buffer data(map.size());
    for (size_t i = 0; i < map.size(); ++i) {
      require(gains[i] == 0 || (map[i] > -1e30 && map[i] < HUGE_VAL),
              "masked_map has NaN, UNSEEN or infinity where the mask is not 0. Set it to 0 there.");
      data[i] = gains[i] != 0 ? map[i] * weight(i) : 0;
    }
    return data;
  }

  struct Solution {
    SolveReport report;
    size_t transforms;
    double squared_misfit;
  };

  Solution solve_by_factor(ConstView<double> data, View<double> modes, View<double> field) {
    const size_t before = solver->transforms();
    const SolveReport report = solver->solve(data, settings().solve_options());
    solver->synthesize(field);
    std::ranges::copy(solver->modes(), modes.begin());
    return {report, solver->transforms() - before, solver->squared_misfit()};
  }

  // The Wiener filter finds the field together with any noise that was added before masking.
  Solution solve_by_filter(ConstView<double> data, View<double> modes, View<double> field) {
    const Team& threads = settings().threads();
    const auto& scale = columns.scale;
    Observation observation;
    observation.root_weight = gains;
    observation.whitened_data = data;
    WienerSolver filter(sphere,
                        make_table(sphere, threads, [&](size_t l) { return scale[l] * scale[l]; }),
                        {&observation, 1}, threads);
    const SolveReport report = filter.solve(std::nullopt, settings().solve_options(), field);
    const double misfit = sum_each_index(
        threads, data.size(), [&](size_t i) { return std::pow(data[i] - gains[i] * field[i], 2); });
    filter.system().write_modes(modes);
    const Buffer kept = make_table(
        sphere, threads, [&](size_t l) { return scale[l] > 0 ? columns.output[l] / scale[l] : 0; });
    scale_modes(sphere, threads, kept, modes, modes);
    sphere.make_transform(threads)->synthesize(modes, field);
    return {report, filter.system().transforms() + 1, misfit};
  }

  Diagnosis judge(const Solution& solution, ConstView<double> data, ConstView<double> field) {
    if (!is_optimal()) {
      const bool regularized = std::ranges::max(columns.ridge) > smallest_ridge(summary.peak);
      return diagnose(*solver, summary, settings().solve_options().tol, regularized, [&] {
        return error_level(sphere, settings().threads(), gains, data, field);
      });
    }
    Diagnosis found;
    const double chi_squared = solution.squared_misfit / static_cast<double>(summary.data_count);
    if (chi_squared > kWorstChiSquared) {
      found.complaint = phrase(
          "The residual is %.3g times the noise, so the mask may be filled wrongly. Raise lmax, or "
          "add the variance of the signal above it to noise_variance; and check the units.",
          std::sqrt(chi_squared));
    }
    return found;
  }

  void solve(ConstView<double> map, View<double> field, View<double> alm,
             const Reporter& reporter) {
    const Buffer data = whitened(map);
    Buffer modes(sphere.mode_count());
    Solution solution =
        solver ? solve_by_factor(data, modes, field) : solve_by_filter(data, modes, field);
    if (!alm.empty()) {
      sphere.modes_to_alm(modes,
                          {reinterpret_cast<std::complex<double>*>(alm.data()), alm.size() / 2});
    }
    const Diagnosis found = judge(solution, data, field);
    solution.report.error = std::max(solution.report.error, found.likely_error);
    solution.report.error_bound += found.worst_error;
    reporter.write(solution.report, solution.transforms);
    if (!found.complaint.empty()) throw Failure(FW_UNRELIABLE, found.complaint);
    reporter.finish(solution.report, solution.transforms);
  }

  std::shared_ptr<const Space> space;
  const Sphere& sphere;
  Buffer weights;
  Buffer gains;
  MaskGains summary{};
  Columns columns;
  std::unique_ptr<MaskSolver> solver;
};

fw_status fw_remover_create(const fw_space* sphere, const fw_mask* mask, const fw_options* options,
                            fw_remover** remover) {
  return guarded([&] {
    create(remover, [&] {
      const fw_space& space = pointee(sphere, "sphere");
      const fw_mask given = read_struct(mask, "mask");
      Settings settings(options, kIterations);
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
