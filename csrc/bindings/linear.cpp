#include <pybind11/stl.h>

#include "base/vectors.hpp"
#include "bindings/bindings.hpp"
#include "linear/cell_system.hpp"
#include "linear/measurement.hpp"
#include "linear/wiener.hpp"

namespace fieldwright::bindings {

namespace {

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

// The last draw's fluctuation becomes the rest of its prior draw, if the system has kept that.
bool to_explained(const WienerSolver& solver, Output<double>& field, size_t threads) {
  const auto* system = dynamic_cast<const CellSystem*>(&solver.system());
  const View<double> values = writable(field);
  if (system == nullptr || system->prior_draw().size() != values.size()) return false;
  run_released([&] {
    for_each_index(Team(threads), values.size(), [=, prior = system->prior_draw()](size_t i) {
      values[i] = prior[i] - values[i];
    });
  });
  return true;
}

// W^½ and W^½ data of one observation, with the noise that it has at this rate.
std::pair<Output<double>, Output<double>> whiten(const Model& model, size_t number,
                                                 std::optional<double> rate) {
  const auto whitened = run_released([&] {
    return std::make_unique<WhitenedObservation>(model, model.observations().at(number), 0, rate);
  });
  return {to_array(whitened->data().root_weight), to_array(whitened->data().whitened_data)};
}

void bind_measurement(py::module_& module) {
  const auto modes = [](const Measurement& self) { return self.space().mode_count(); };
  py::class_<Measurement>(module, "Measurement")
      .def(py::init([](const Model& model, const LinearModel& linear) {
             return run_released([&] {
               return std::make_unique<Measurement>(model.prior(), linear.data(), model.team());
             });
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

void bind_linear(py::module_& module) {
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

  module.attr("LARGEST_FACTORISED") = kLargestFactorised;
  module.def("whiten", whiten);
  py::class_<LinearModel>(module, "LinearModel")
      .def(py::init([](const Model& model, const std::string& method) {
             return run_released(
                 [&] { return std::make_unique<LinearModel>(model, method.c_str()); });
           }),
           py::keep_alive<1, 2>())
      .def("has_noise_operator", [](const LinearModel& self) {
        return std::ranges::any_of(self.data(), &WhitenedData::noise_covariance);
      });
  bind_measurement(module);
  py::class_<WienerSolver>(module, "WienerSolver")
      .def(py::init([](const Model& model, const LinearModel& linear,
                       const std::optional<py::function>& check_room) {
             const auto check = [&](double bytes) {
               const py::gil_scoped_acquire acquire;
               if (check_room) (*check_room)(bytes);
             };
             return run_released([&] {
               return std::make_unique<WienerSolver>(model.prior(), linear.data(), model.team(),
                                                     check);
             });
           }),
           py::arg("model"), py::arg("linear"), py::arg("check_room") = py::none(),
           py::keep_alive<1, 2>(), py::keep_alive<1, 3>())
      .def("solve", solve, py::arg("field").noconvert(), py::arg("draw"), py::arg("tol"),
           py::arg("max_iterations"), py::arg("monitor"),
           py::arg("unknowns").noconvert() = py::none(), py::arg("probe") = py::none())
      .def("to_explained", to_explained, py::arg("field").noconvert(), py::arg("threads"))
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
