#include <memory>
#include <optional>
#include <tuple>
#include <utility>

#include "base/errors.hpp"
#include "bindings/bindings.hpp"
#include "masks/coupling.hpp"
#include "masks/gaunt.hpp"
#include "masks/harmonic_masking.hpp"
#include "masks/map_masking.hpp"
#include "masks/mask_map.hpp"
#include "masks/remover.hpp"
#include "spaces/zonal.hpp"

namespace fieldwright::bindings {

namespace {

std::vector<Output<double>> coupling_matrices(const Input<double>& coefficients, size_t lmax,
                                              size_t data_lmax, Assembly assembly,
                                              const std::vector<size_t>& orders, size_t threads) {
  const CouplingShape shape{lmax, data_lmax};
  std::vector<Output<double>> matrices;
  std::vector<View<double>> targets;
  for (const size_t order : orders) {
    matrices.push_back(Output<double>({shape.rows(order), shape.columns(order)}));
    targets.push_back(writable(matrices.back()));
  }
  run_released([&] {
    assemble_coupling(view(coefficients), shape, assembly, orders, Team(threads), targets);
  });
  return matrices;
}

// Without `breaks`, they are searched for. Also returns the error that this search leaves.
py::tuple mask_coefficients(const py::function& function, size_t mask_lmax,
                            const std::optional<Input<double>>& breaks) {
  const auto profile = [&](ConstView<double> colatitudes, View<double> values) {
    const py::gil_scoped_acquire acquire;
    const auto result = function(to_array(colatitudes)).cast<Input<double>>();
    require(view(result).size() == values.size(), "the mask needs one value for each z");
    std::ranges::copy(view(result), values.begin());
  };
  double error = 0;
  const auto coefficients = computed(mask_lmax + 1, [&](View<double> target) {
    MaskPanels panels(profile, mask_lmax);
    if (breaks) {
      panels.split_at(view(*breaks));
    } else {
      error = panels.refine();
    }
    panels.integrate(target);
  });
  return py::make_tuple(coefficients, error);
}

void bind_mask_checks(py::module_& module) {
  module.def("require_mask_range",
             [](const Input<double>& values) { require_mask_range(view(values)); });
  module.def("require_something_seen",
             [](const Input<double>& values) { require_something_seen(view(values)); });
  module.def("require_supported_degree", require_supported_degree);
  module.def("check_mask", [](size_t nside, const Input<double>& map, size_t threads) {
    const auto mask = run_released([&] { return check_mask(nside, view(map), Team(threads)); });
    return std::pair(to_array(mask.profile), mask.has_gaps);
  });
  module.def("is_complete", [](size_t nside, const Input<double>& map, size_t threads) {
    return run_released([&] { return is_complete(nside, view(map), Team(threads)); });
  });
}

void bind_maskings(py::module_& module) {
  py::enum_<Route>(module, "Route")
      .value("rings", Route::kRings)
      .value("orders", Route::kOrders)
      .value("dense", Route::kDense)
      .value("matrix_free", Route::kMatrixFree);
  py::class_<WorkLimits>(module, "WorkLimits")
      .def(py::init())
      .def_readwrite("dense", &WorkLimits::dense)
      .def_readwrite("trivial", &WorkLimits::trivial);
  py::class_<Masking>(module, "Masking")
      .def("route", &Masking::route)
      .def("has_noise", &Masking::has_noise)
      .def("peak_gain", [](const Masking& masking) { return masking.gains().peak; })
      .def("removal_work_space", removal_work_space);
  py::class_<MapMasking, Masking>(module, "MapMasking")
      .def(py::init([](const Sphere& sphere, const Input<double>& mask,
                       const Input<double>& variances, const WorkLimits& limits, size_t threads) {
             return run_released([&] {
               return std::make_unique<MapMasking>(sphere, view(mask), view(variances), limits,
                                                   Team(threads));
             });
           }),
           py::keep_alive<1, 2>());
  py::class_<HarmonicMasking, Masking>(module, "HarmonicMasking")
      .def(
          py::init([](const Sphere& sphere, const Input<std::complex<double>>& mask_alm,
                      bool axisymmetric, size_t mask_lmax, size_t full_mask_lmax,
                      const Input<double>& root_weights, const WorkLimits& limits, size_t threads) {
            return std::make_unique<HarmonicMasking>(sphere, view(mask_alm), axisymmetric,
                                                     mask_lmax, full_mask_lmax, view(root_weights),
                                                     limits, Team(threads));
          }),
          py::keep_alive<1, 2>());
}

void bind_removal(py::module_& module) {
  py::class_<Diagnosis>(module, "Diagnosis")
      .def_readonly("condition", &Diagnosis::condition)
      .def_readonly("residual", &Diagnosis::residual)
      .def_readonly("complaint", &Diagnosis::complaint);
  py::class_<Removal>(module, "Removal")
      .def_readonly("solve", &Removal::solve)
      .def_readonly("diagnosis", &Removal::diagnosis)
      .def_readonly("error", &Removal::error)
      .def_readonly("error_bound", &Removal::error_bound)
      .def_readonly("chi_squared", &Removal::chi_squared)
      .def_readonly("noise_warning", &Removal::noise_warning);
  module.def("smallest_ridge", smallest_ridge);
  module.attr("MASK_ITERATIONS") = MaskRemover::kDefaultIterations;
}

// Std, the draws one after another if they are kept, and their reports. `monitors` gives the
// monitor of each draw.
std::tuple<Output<double>, Output<double>, std::vector<SolveReport>> find_mask_std(
    MaskRemover& remover, std::uint64_t seed, size_t count, bool keep, double tol,
    size_t max_iterations, const py::function& monitors) {
  const size_t pixels = remover.sphere().field_size();
  auto deviations = new_array(pixels);
  auto draws = new_array(keep ? count * pixels : 0);
  Monitor monitor;
  const auto options = [&](size_t draw) {
    const py::gil_scoped_acquire acquire;
    monitor = monitors(draw).cast<Monitor>();
    return solve_options(tol, max_iterations, monitor);
  };
  auto reports = run_released([&, spread = writable(deviations), kept = writable(draws)] {
    return remover.find_std(seed, count, options, spread, kept);
  });
  return {deviations, draws, std::move(reports)};
}

void bind_remover(py::module_& module) {
  py::class_<MaskRemover>(module, "MaskRemover")
      .def(py::init([](const Masking& masking, std::vector<double> power,
                       std::vector<double> noise_power, std::vector<double> regularization,
                       size_t max_iterations, size_t threads) {
             const MaskSpectra spectra{std::move(power), std::move(noise_power),
                                       std::move(regularization)};
             return run_released([&] {
               return std::make_unique<MaskRemover>(masking, spectra, max_iterations,
                                                    Team(threads));
             });
           }),
           py::keep_alive<1, 2>())
      .def("solve",
           [](MaskRemover& remover, const Input<double>& data, bool complete, double tol,
              size_t max_iterations, const Monitor& monitor) {
             const SolveOptions options = solve_options(tol, max_iterations, monitor);
             Removal result;
             const auto field = computed(remover.sphere().field_size(), [&](View<double> target) {
               result = remover.solve(view(data), complete, options, target);
             });
             return std::tuple(field, to_array(remover.modes()), result);
           })
      .def("residual_norm",
           [](MaskRemover& remover, const Input<double>& data, bool complete, double tol,
              size_t max_iterations) {
             return run_released([&] {
               return remover.residual_norm(view(data), complete, {tol, max_iterations, {}});
             });
           })
      .def("plan_draws",
           [](const MaskRemover& remover, std::optional<size_t> samples, bool keep, double tol) {
             const DrawPlan plan = remover.plan_draws(samples, keep, tol);
             return std::tuple(plan.count, plan.keep, plan.tol);
           })
      .def("has_std_without_draws", &MaskRemover::has_std_without_draws)
      .def("find_std", find_mask_std)
      .def("lost_variance", &MaskRemover::lost_variance)
      .def("transforms", &MaskRemover::transforms);
}

}  // namespace

void bind_masks(py::module_& module) {
  module.def("gaunt", [](const Input<std::int32_t>& indices) {
    return computed(view(indices).size() / 6,
                    [&](View<double> values) { gaunt(view(indices), Team(), values); });
  });
  module.def("mask_coefficients", mask_coefficients);
  py::enum_<Assembly>(module, "Assembly")
      .value("quadrature", Assembly::kQuadrature)
      .value("gaunt", Assembly::kGaunt);
  module.def("coupling_matrices", coupling_matrices);
  bind_mask_checks(module);
  bind_maskings(module);
  bind_removal(module);
  bind_remover(module);
}

}  // namespace fieldwright::bindings
