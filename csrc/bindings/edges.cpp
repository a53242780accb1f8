// The non-linear filter of a model with Edges.
#include "bindings/members.hpp"
#include "estimation/edge_search.hpp"

namespace fieldwright::bindings {

void bind_edges(py::module_& module) {
  py::class_<Edges>(module, "Edges").def(py::init<double, std::vector<size_t>>());
  module.def("beside_edges", beside_edges);
  module.def("measured_spectrum", [](const SpectrumProblem& problem, const Input<double>& latent) {
    return run_released([&] { return measured_spectrum(problem, view(latent)); });
  });

  using State = EdgeState;
  py::class_<State>(module, "EdgeState")
      .def("members", to_members<State>)
      .def_property_readonly("log_noise", array_of<State>(&State::log_noise))
      .def_readonly("scale", &State::scale)
      .def_readonly("steps", &State::steps)
      .def_readonly("products", &State::products)
      .def_readonly("settled", &State::settled);

  using Search = EdgeSearch;
  py::class_<Search>(module, "EdgeSearch")
      .def(py::init<const SpectrumProblem&, const Edges&, const NoiseLearning&, double>(),
           py::keep_alive<1, 2>(), py::keep_alive<1, 4>())
      .def("start", &Search::start)
      .def("restore",
           [](const Search& self, const py::dict& members) {
             State state;
             take_members(state, members);
             self.check(state);
             return state;
           })
      .def("step", [](Search& self,
                      State& state) { return run_released([&] { return self.step(state); }); })
      .def("cause", &Search::cause)
      .def("latent",
           [](Search& self, const State& state) {
             return computed(state.point.size(),
                             [&](View<double> target) { self.write_latent(state, target); });
           })
      .def("fluctuation",
           [](Search& self, State& state, std::uint64_t pair, bool laplace) {
             return computed(state.point.size(), [&](View<double> target) {
               self.write_fluctuation(state, pair, laplace, target);
             });
           })
      .def("probe",
           [](Search& self, State& state) {
             return computed(state.point.size(),
                             [&](View<double> target) { self.write_probe(state, target); });
           })
      .def("draw_modes", [](Search& self, State& state, size_t pairs) {
        std::vector<Output<double>> arrays;
        for (const Values& modes : run_released([&] { return self.draw_modes(state, pairs); }))
          arrays.push_back(to_array(modes));
        return arrays;
      });
}

}  // namespace fieldwright::bindings
