#include "bindings/members.hpp"
#include "estimation/gain_reference.hpp"
#include "posterior/gain_moments.hpp"
#include "responses/interferometer.hpp"

namespace fieldwright::bindings {

namespace {

void bind_gains(py::module_& module) {
  py::class_<StationLayout>(module, "StationLayout")
      .def(py::init([](const Input<std::int32_t>& stations, const Input<std::int32_t>& intervals,
                       const Input<double>& uv, const Input<double>& errors) {
        return StationLayout{{view(stations).begin(), view(stations).end()},
                             {view(intervals).begin(), view(intervals).end()},
                             copied(uv),
                             copied(errors)};
      }));
  py::class_<StationGains, Operator>(module, "StationGains")
      .def(py::init([](const Operator& instrument, const StationLayout& layout,
                       const Input<double>& reference) {
             return std::make_unique<StationGains>(instrument, layout, copied(reference));
           }),
           py::keep_alive<1, 2>());
  module.def("gain_reference", [](const Model& model, size_t number, const StationLayout& layout) {
    const GainReference found = run_released([&] {
      return gain_reference(model.space(), model.link(), model.observations().at(number), layout,
                            model.team());
    });
    return std::pair(to_array(found.visibilities), found.recentred);
  });
  // The least energy that gains can give these visibilities of a sky, and their number of unknowns.
  module.def("fit_gains", [](const Model& model, size_t number, const Input<double>& visibilities) {
    return run_released([&] {
      GainSolver solver(model.observations().at(number), model.team());
      GainFit fit;
      solver.solve(view(visibilities), fit);
      return std::pair(fit.energy(), solver.size());
    });
  });
  py::class_<GainMoments>(module, "GainMoments")
      .def(py::init([](const Model& model) {
             return run_released([&] { return std::make_unique<GainMoments>(model); });
           }),
           py::keep_alive<1, 2>())
      .def("add",
           [](GainMoments& self, const Input<double>& linked) {
             run_released([&] { self.add(view(linked)); });
           })
      .def("means", array_of<GainMoments>(&GainMoments::means));
  module.def("gain_estimates",
             [](const Input<double>& moments) { return to_array(gain_estimates(view(moments))); });
}

}  // namespace

void bind_radio(py::module_& module) {
  bind_gains(module);
  py::class_<UvCoverage>(module, "UvCoverage")
      .def(py::init(
          [](std::array<size_t, 2> shape, const Input<double>& down, const Input<double>& along) {
            return run_released(
                [&] { return std::make_unique<UvCoverage>(shape, view(down), view(along)); });
          }));
  py::class_<Interferometer, Operator>(module, "Interferometer")
      .def(py::init<const UvCoverage&>(), py::keep_alive<1, 2>());
}

}  // namespace fieldwright::bindings
