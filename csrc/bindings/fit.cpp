#include <pybind11/stl.h>

#include <algorithm>
#include <cfloat>

#include "bindings/bindings.hpp"
#include "posterior/fit_check.hpp"

namespace fieldwright::bindings {

namespace {

// The residuals outlast the solver's arrays, and in single precision add little to the peak.
template <typename Check>
std::pair<Fit, Output<float>> checked(const Model& model, const Check& check) {
  Output<float> residuals(static_cast<py::ssize_t>(data_count(model)));
  const auto keep = [target = writable(residuals)](size_t first, ConstView<double> values) {
    std::ranges::transform(values, &target[first], [](double value) {
      return static_cast<float>(std::clamp<double>(value, -FLT_MAX, FLT_MAX));
    });
  };
  return {run_released([&] { return check(keep); }), residuals};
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
  module.def("check_linear_fit",
             [](const Model& model, const LinearModel& linear, WienerSolver& solver,
                bool holds_mean, const Input<double>& mean_modes, size_t draws,
                size_t max_iterations, std::vector<Regions> regions) {
               return checked(model, [&](ResidualSink residuals) {
                 return check_linear_fit(model, linear, solver, holds_mean, view(mean_modes),
                                         {draws, max_iterations}, std::move(regions), residuals);
               });
             });
  module.def("check_maximum_fit", [](Model& model, const Input<double>& latent, size_t draws,
                                     size_t max_iterations, std::vector<Regions> regions) {
    return checked(model, [&](ResidualSink residuals) {
      return check_maximum_fit(model, view(latent), {draws, max_iterations}, std::move(regions),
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
                       [&](ResidualSink residuals) { return self.finish(residuals); });
      });
}

}  // namespace fieldwright::bindings
