#include <memory>
#include <optional>
#include <utility>

#include "base/errors.hpp"
#include "bindings/bindings.hpp"
#include "masks/coupling.hpp"
#include "masks/diagnosis.hpp"
#include "masks/gaunt.hpp"
#include "masks/harmonic_design.hpp"
#include "masks/mask_solver.hpp"
#include "masks/pixel_design.hpp"
#include "masks/ring_design.hpp"
#include "spaces/zonal.hpp"

namespace fieldwright::bindings {

namespace {

// What every kind of MaskSolver needs besides its design.
struct MaskSettings {
  Columns columns;
  bool has_prior;
  size_t max_iterations;
  size_t threads;
};

template <typename Kind, typename... Arguments>
std::unique_ptr<MaskSolver> make_mask_solver(const Sphere& sphere, const MaskSettings& settings,
                                             const Arguments&... arguments) {
  return run_released([&] {
    const Team threads(settings.threads);
    return std::make_unique<MaskSolver>(
        sphere, std::make_unique<Kind>(sphere, arguments..., threads), settings.columns,
        settings.has_prior, settings.max_iterations, threads);
  });
}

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

void bind_diagnosis(py::module_& module) {
  py::class_<Diagnosis>(module, "Diagnosis")
      .def_readonly("condition", &Diagnosis::condition)
      .def_readonly("residual", &Diagnosis::residual)
      .def_readonly("likely_error", &Diagnosis::likely_error)
      .def_readonly("worst_error", &Diagnosis::worst_error)
      .def_readonly("complaint", &Diagnosis::complaint);
  module.def("smallest_ridge", smallest_ridge);
  module.def("error_level",
             [](const Sphere& sphere, const Input<double>& gains, const Input<double>& data,
                const Input<double>& field, size_t threads) {
               return run_released([&] {
                 return error_level(sphere, Team(threads), view(gains), view(data), view(field));
               });
             });
  module.def("diagnose", [](const MaskSolver& solver, size_t data_count, double peak_gain,
                            double rms_gain, double tol, bool regularized,
                            const std::function<double()>& map_error_level) {
    return diagnose(solver, {data_count, peak_gain, rms_gain}, tol, regularized, map_error_level);
  });
}

void bind_mask_solver(py::module_& module) {
  py::class_<MaskSettings>(module, "MaskSettings")
      .def(py::init([](std::vector<double> scale, std::vector<double> ridge,
                       std::vector<double> output, bool has_prior, size_t max_iterations,
                       size_t threads) {
        return MaskSettings{{std::move(scale), std::move(ridge), std::move(output)},
                            has_prior,
                            max_iterations,
                            threads};
      }));

  const py::keep_alive<0, 1> keep_sphere;
  py::class_<MaskSolver>(module, "MaskSolver")
      .def_static(
          "on_rings",
          [](const Sphere& sphere, const MaskSettings& settings, const Input<double>& gains) {
            return make_mask_solver<RingDesign>(sphere, settings, view(gains));
          },
          keep_sphere)
      .def_static(
          "on_pixels",
          [](const Sphere& sphere, const MaskSettings& settings, const Input<double>& gains,
             bool dense) {
            return make_mask_solver<PixelDesign>(sphere, settings, view(gains), dense);
          },
          keep_sphere)
      .def_static(
          "on_orders",
          [](const Sphere& sphere, const MaskSettings& settings, const Input<double>& coefficients,
             const Input<double>& root_weights) {
            return make_mask_solver<ZonalDesign>(sphere, settings, view(coefficients),
                                                 view(root_weights));
          },
          keep_sphere)
      .def_static(
          "on_harmonics",
          [](const Sphere& sphere, const MaskSettings& settings,
             const Input<std::complex<double>>& mask_alm, size_t mask_lmax,
             const Input<double>& root_weights, bool dense) {
            return make_mask_solver<GeneralHarmonicDesign>(sphere, settings, view(mask_alm),
                                                           mask_lmax, view(root_weights), dense);
          },
          keep_sphere)
      .def("solve",
           [](MaskSolver& solver, const Input<double>& data, double tol, size_t max_iterations,
              const Monitor& monitor) {
             const SolveOptions options = solve_options(tol, max_iterations, monitor);
             return run_released([&] { return solver.solve(view(data), options); });
           })
      .def("fluctuate",
           [](MaskSolver& solver, std::uint64_t seed, std::uint64_t draw,
              const Input<double>& scatter, double tol, size_t max_iterations,
              const Monitor& monitor) {
             const SolveOptions options = solve_options(tol, max_iterations, monitor);
             return run_released(
                 [&] { return solver.fluctuate(seed, draw, view(scatter), options); });
           })
      .def("synthesize",
           [](MaskSolver& solver, size_t size) {
             return computed(size, [&](View<double> field) { solver.synthesize(field); });
           })
      .def("variances",
           [](MaskSolver& solver, size_t size) {
             return computed(size, [&](View<double> field) { solver.variances(field); });
           })
      .def("modes", [](const MaskSolver& solver) { return to_array(solver.modes()); })
      .def("squared_misfit", &MaskSolver::squared_misfit)
      .def("transforms", &MaskSolver::transforms);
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
  module.def("ring_ranges", [](size_t nside, const Input<double>& map, size_t threads) {
    return computed(8 * nside - 2, [&](View<double> ranges) {
      ring_ranges(nside, view(map), Team(threads), ranges);
    });
  });
  bind_mask_solver(module);
  bind_diagnosis(module);
}

}  // namespace fieldwright::bindings
