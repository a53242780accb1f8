#include <pybind11/stl.h>

#include "base/vectors.hpp"
#include "bindings/bindings.hpp"
#include "posterior/maximum.hpp"

namespace fieldwright::bindings {

namespace {

void bind_likelihood(py::module_& module) {
  const auto of_observation = [](double (Likelihood::*method)(size_t, ConstView<double>)) {
    return [=](Likelihood& self, size_t number, const Input<double>& linked) {
      return run_released([&] { return (self.*method)(number, view(linked)); });
    };
  };
  py::class_<Likelihood>(module, "Likelihood")
      .def(py::init([](const Model& model) {
             return run_released([&] { return std::make_unique<Likelihood>(model); });
           }),
           py::keep_alive<1, 2>())
      .def("evaluate",
           [](Likelihood& self, const Input<double>& linked) {
             double energy = 0;
             auto gradient = computed(view(linked).size(), [&](View<double> target) {
               energy = self.evaluate(view(linked), target);
             });
             return std::pair(energy, gradient);
           })
      .def("apply_fisher",
           [](Likelihood& self, const Input<double>& input) {
             return computed(view(input).size(),
                             [&](View<double> target) { self.apply_fisher(view(input), target); });
           })
      .def("fisher_matrix",
           [](Likelihood& self, size_t cells) {
             const auto row = [&](ConstView<double> unit, View<double> image) {
               self.apply_fisher(unit, image);
             };
             return computed(cells * cells,
                             [&](View<double> target) { write_out(row, cells, target); });
           })
      .def("normalisation", &Likelihood::normalisation)
      .def("scale_gradient", of_observation(&Likelihood::scale_gradient))
      .def("bias_gradient", of_observation(&Likelihood::bias_gradient))
      .def("residuals", [](Likelihood& self, size_t number, const Input<double>& linked) {
        return computed(self.model().observations().at(number).size(), [&](View<double> target) {
          self.write_residuals(number, view(linked), target, {});
        });
      });
}

void bind_energy(py::module_& module) {
  const auto into_modes = [](const Posterior& self, const auto& work) {
    return computed(self.size(), work);
  };
  py::class_<Posterior>(module, "Posterior")
      .def(py::init([](Model& model, Likelihood& likelihood, bool in_order) {
             const auto order =
                 in_order ? Posterior::ModeOrder::kOfSpace : Posterior::ModeOrder::kOfPass;
             return run_released(
                 [&] { return std::make_unique<Posterior>(model, likelihood, order); });
           }),
           py::arg("model"), py::arg("likelihood"), py::arg("in_order"), py::keep_alive<1, 2>(),
           py::keep_alive<1, 3>())
      .def(
          "evaluate",
          [=](Posterior& self, const Input<double>& x, double damping, bool fisher) {
            double energy = 0;
            auto gradient = into_modes(self, [&](View<double> target) {
              energy = self.evaluate_with(view(x), {damping, fisher}, target).energy;
            });
            return std::pair(energy, gradient);
          },
          py::arg("x"), py::arg("damping") = 0.0, py::arg("fisher") = false)
      .def("spectrum_gradient",
           [](const Posterior& self, const Input<double>& x, const Input<double>& gradient) {
             return to_array(self.spectrum_gradient(view(x), view(gradient)));
           })
      .def("apply_curvature",
           [=](Posterior& self, const Input<double>& x) {
             return into_modes(self,
                               [&](View<double> target) { self.apply_curvature(view(x), target); });
           })
      .def("has_own_order", &Posterior::has_own_order)
      .def("latent", [](const Posterior& self) { return to_array(self.latent()); })
      .def("weights", [](const Posterior& self) { return to_array(self.weights()); })
      .def("transforms", &Posterior::transforms);
}

void bind_maximum(py::module_& module) {
  py::class_<NewtonReport, SolveReport>(module, "NewtonReport")
      .def_readonly("steps", &NewtonReport::steps);
  py::class_<Maximum>(module, "Maximum")
      .def(py::init([](Posterior& posterior) {
             return run_released([&] { return std::make_unique<Maximum>(posterior); });
           }),
           py::keep_alive<1, 2>())
      .def("point", [](const Maximum& self) { return to_array(self.point()); })
      .def("move_to", [](Maximum& self, const Input<double>& x) { self.move_to(view(x)); })
      .def("find",
           [](Maximum& self, double tol, size_t max_iterations, const Monitor& monitor) {
             const SolveOptions options = solve_options(tol, max_iterations, monitor);
             return run_released([&] { return self.find(options); });
           })
      .def("transforms", &Maximum::transforms)
      .def("fluctuate",
           [](Maximum& self, Output<double>& field, std::uint64_t seed, std::uint64_t draw,
              double tol, size_t max_iterations, const Monitor& monitor) {
             const SolveOptions options = solve_options(tol, max_iterations, monitor);
             return run_released([&, target = writable(field)] {
               return self.fluctuate(seed, draw, options, target);
             });
           });
  module.def(
      "to_field",
      [](const Model& model, const Input<double>& latent, bool inside) {
        return computed(view(latent).size(), [&](View<double> target) {
          copy(model.team(), view(latent), target);
          to_allowed_field(model, target, inside ? DomainConstraint::kMargin : 0);
        });
      },
      py::arg("model"), py::arg("latent"), py::arg("inside") = false);
}

}  // namespace

void bind_posterior(py::module_& module) {
  bind_likelihood(module);
  bind_energy(module);
  bind_maximum(module);
}

}  // namespace fieldwright::bindings
