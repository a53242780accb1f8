#include <optional>
#include <utility>

#include "bindings/bindings.hpp"
#include "bindings/observations.hpp"
#include "linear/measurement.hpp"
#include "linear/wiener.hpp"

namespace fieldwright::bindings {

namespace {

py::tuple whiten_arrays(Likelihood likelihood, const Input<double>& values,
                        const Input<double>& scales, bool keep, size_t threads) {
  auto root_weight = new_array(keep ? view(values).size() : 0);
  auto whitened_data = new_array(keep ? view(values).size() : 0);
  const DataSummary summary =
      run_released([&, weights = writable(root_weight), data = writable(whitened_data)] {
        return whiten(likelihood, view(values), view(scales), Team(threads), weights, data);
      });
  return py::make_tuple(summary, root_weight, whitened_data);
}

std::unique_ptr<WienerSolver> make_solver(const Space& space, const Input<double>& variances,
                                          const py::tuple& owned, size_t threads) {
  const std::vector<Observation> observations = borrow_observations(owned);
  return run_released([&] {
    return std::make_unique<WienerSolver>(space, view(variances), observations, Team(threads));
  });
}

SolveReport solve(WienerSolver& solver, Output<double>& field,
                  const std::optional<std::pair<std::uint64_t, std::uint64_t>>& draw, double tol,
                  size_t max_iterations, const Monitor& monitor,
                  std::optional<Output<double>>& unknowns,
                  const std::optional<Input<double>>& probe) {
  const SolveOptions options = solve_options(tol, max_iterations, monitor);
  std::optional<DrawAddress> address;
  if (draw) address = DrawAddress{draw->first, draw->second};
  if (probe) address = DrawAddress{.seed = 0, .draw = 0, .probe = view(*probe)};
  const View<double> kept = unknowns ? writable(*unknowns) : View<double>();
  return run_released(
      [&, target = writable(field)] { return solver.solve(address, options, target, kept); });
}

void bind_measurement(py::module_& module) {
  const auto modes = [](const Measurement& self) { return self.space().mode_count(); };
  py::class_<Measurement>(module, "Measurement")
      .def(py::init([](const Space& space, const py::tuple& owned, size_t threads) {
             const std::vector<Observation> observations = borrow_observations(owned);
             for (const Observation& observation : observations) check_shapes(space, observation);
             return run_released(
                 [&] { return std::make_unique<Measurement>(space, observations, Team(threads)); });
           }),
           py::keep_alive<1, 2>(), py::keep_alive<1, 3>())
      .def("size", &Measurement::size)
      .def("data",
           [](const Measurement& self) {
             return computed(self.size(), [&](View<double> target) { self.observed_data(target); });
           })
      .def("rows",
           [=](Measurement& self) {
             return computed(self.size() * modes(self),
                             [&](View<double> target) { self.write_rows(target); });
           })
      .def("source",
           [=](Measurement& self) {
             return computed(modes(self), [&](View<double> target) { self.source(target); });
           })
      .def("normal", [=](Measurement& self) {
        return computed(modes(self) * modes(self),
                        [&](View<double> target) { self.write_normal(target); });
      });
}

}  // namespace

void bind_inference(py::module_& module) {
  py::enum_<Likelihood>(module, "Likelihood")
      .value("gaussian", Likelihood::kGaussian)
      .value("poisson", Likelihood::kPoisson);
  py::enum_<Defect>(module, "Defect")
      .value("none", Defect::kNone)
      .value("bad_value", Defect::kBadValue)
      .value("bad_scale", Defect::kBadScale);
  py::class_<DataSummary>(module, "DataSummary")
      .def_readonly("observed", &DataSummary::observed)
      .def_readonly("ignored_counts", &DataSummary::ignored_counts)
      .def_readonly("fractional", &DataSummary::fractional)
      .def_readonly("missing", &DataSummary::missing)
      .def_readonly("defects", &DataSummary::defects)
      .def_readonly("defect", &DataSummary::defect)
      .def_readonly("defect_index", &DataSummary::defect_index);
  module.def("whiten", whiten_arrays);

  py::class_<OwnedObservation>(module, "Observation")
      .def(py::init<Input<double>, Input<double>, Input<double>, const ModeFilter*, const Operator*,
                    const Operator*>(),
           py::keep_alive<1, 5>(), py::keep_alive<1, 6>(), py::keep_alive<1, 7>());

  py::enum_<Outcome>(module, "Outcome")
      .value("converged", Outcome::kConverged)
      .value("iteration_limit", Outcome::kIterationLimit)
      .value("rounding_limit", Outcome::kRoundingLimit)
      .value("indefinite", Outcome::kIndefinite);
  py::class_<SolveReport>(module, "SolveReport")
      .def_readonly("outcome", &SolveReport::outcome)
      .def_readonly("iterations", &SolveReport::iterations)
      .def_readonly("error", &SolveReport::error)
      .def_readonly("error_bound", &SolveReport::error_bound);

  bind_measurement(module);
  py::class_<WienerSolver>(module, "WienerSolver")
      .def(py::init(&make_solver), py::keep_alive<1, 2>(), py::keep_alive<1, 4>())
      .def("solve", solve, py::arg("field").noconvert(), py::arg("draw"), py::arg("tol"),
           py::arg("max_iterations"), py::arg("monitor"),
           py::arg("unknowns").noconvert() = py::none(), py::arg("probe") = py::none())
      .def("unknowns", [](const WienerSolver& solver) { return solver.system().size(); })
      .def("field_modes",
           [](const WienerSolver& solver) {
             return computed(solver.space().mode_count(),
                             [&](View<double> target) { solver.system().write_modes(target); });
           })
      .def("transforms", [](const WienerSolver& solver) { return solver.system().transforms(); })
      .def("formulation", [](const WienerSolver& solver) { return solver.system().name(); });
}

}  // namespace fieldwright::bindings
