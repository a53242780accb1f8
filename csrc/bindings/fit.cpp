#include <pybind11/stl.h>

#include "bindings/bindings.hpp"
#include "posterior/fit_check.hpp"

namespace fieldwright::bindings {

namespace {

using Checked = std::pair<Fit, Output<double>>;

template <typename Check>
Checked checked(const Model& model, const Check& check) {
  Fit fit;
  auto residuals = computed(data_count(model), [&](View<double> target) { fit = check(target); });
  return {fit, residuals};
}

}  // namespace

void bind_fit(py::module_& module) {
  py::enum_<Misfit>(module, "Misfit")
      .value("none", Misfit::kNone)
      .value("noise_too_small", Misfit::kNoiseTooSmall)
      .value("noise_too_large", Misfit::kNoiseTooLarge)
      .value("spectrum", Misfit::kSpectrum)
      .value("beam", Misfit::kBeam)
      .value("selection", Misfit::kSelection)
      .value("mean", Misfit::kMean)
      .value("outliers", Misfit::kOutliers);
  py::class_<Fit>(module, "Fit")
      .def_readonly("p_value", &Fit::p_value)
      .def_readonly("misfit", &Fit::misfit)
      .def_readonly("cause", &Fit::cause)
      .def_readonly("residual_ratio", &Fit::residual_ratio)
      .def_readonly("band_wavenumbers", &Fit::band_wavenumbers)
      .def_readonly("band_ratios", &Fit::band_ratios);
  py::class_<Regions>(module, "Regions")
      .def(py::init([](size_t observation, std::vector<std::string> names,
                       const Input<std::uint8_t>& labels) {
        return Regions{observation, std::move(names), {view(labels).begin(), view(labels).end()}};
      }));
  module.attr("LEISURELY_DRAWS") = kLeisurelyDraws;
  module.def("check_linear_fit",
             [](const Model& model, const LinearModel& linear, WienerSolver& solver,
                bool holds_mean, size_t draws, std::vector<Regions> regions) {
               return checked(model, [&](View<double> residuals) {
                 return check_linear_fit(model, linear, solver, holds_mean,
                                         usual_mocks(model, draws), std::move(regions), residuals);
               });
             });
  module.def("check_maximum_fit", [](Model& model, const Input<double>& latent, size_t draws,
                                     std::vector<Regions> regions) {
    return checked(model, [&](View<double> residuals) {
      return check_maximum_fit(model, view(latent), usual_mocks(model, draws), std::move(regions),
                               residuals);
    });
  });
  py::class_<DrawFitCheck>(module, "DrawFitCheck")
      .def(py::init([](const Model& model, std::vector<Regions> regions) {
             return run_released(
                 [&] { return std::make_unique<DrawFitCheck>(model, std::move(regions)); });
           }),
           py::keep_alive<1, 2>())
      .def("add",
           [](DrawFitCheck& self, const Input<double>& linked, const Input<double>& modes) {
             run_released([&] { self.add(view(linked), view(modes)); });
           })
      .def("finish", [](DrawFitCheck& self) {
        return checked(self.model(),
                       [&](View<double> residuals) { return self.finish(residuals); });
      });
}

}  // namespace fieldwright::bindings
