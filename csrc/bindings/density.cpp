#include <algorithm>

#include "base/errors.hpp"
#include "bindings/bindings.hpp"
#include "bindings/observations.hpp"
#include "model/density_prior.hpp"
#include "posterior/density_filter.hpp"
#include "sampling/density_sampler.hpp"
#include "sampling/running_moments.hpp"

namespace fieldwright::bindings {

namespace {

// A Catalogue together with what it views.
struct OwnedCatalogue {
  Input<double> counts;
  Input<double> expected;
  Bias::Kind kind;
  double strength;
  double amplitude;
  double floor;
  Input<double> gains;
  py::object function;

  Catalogue borrow() const {
    const auto call = [this](ConstView<double> density, View<double> rates) {
      const py::gil_scoped_acquire acquire;
      const auto result = function(to_array(density)).cast<Input<double>>();
      require(view(result).size() == rates.size(), "the bias needs one value for each cell");
      std::ranges::copy(view(result), rates.begin());
    };
    return {view(counts), view(expected), {kind, strength, amplitude, floor, view(gains), call}};
  }
};

std::unique_ptr<DensityPosterior> make_posterior(const Space& space, bool lognormal, double mean,
                                                 const Output<double>& variances,
                                                 const py::tuple& catalogues,
                                                 const py::tuple& measurements, size_t threads) {
  DensityModel model{lognormal,
                     mean,
                     {variances.data(), static_cast<size_t>(variances.size())},
                     {},
                     borrow_observations(measurements)};
  for (const py::handle item : catalogues) {
    model.catalogues.push_back(item.cast<const OwnedCatalogue&>().borrow());
  }
  return run_released(
      [&] { return std::make_unique<DensityPosterior>(space, model, Team(threads)); });
}

void bind_model(py::module_& module) {
  py::enum_<Bias::Kind>(module, "BiasKind")
      .value("linear", Bias::Kind::kLinear)
      .value("power_law", Bias::Kind::kPowerLaw)
      .value("filtered", Bias::Kind::kFiltered)
      .value("function", Bias::Kind::kFunction);
  py::class_<OwnedCatalogue>(module, "Catalogue")
      .def(py::init<Input<double>, Input<double>, Bias::Kind, double, double, double, Input<double>,
                    py::object>());
  module.attr("RATE_FLOOR") = kRateFloor;
  module.attr("MOST_CLIPPED") = kMostClipped;
  module.def("linear_rate_floor", linear_rate_floor);
  module.def(
      "make_density_prior",
      [](const Space& space, bool lognormal, bool of_log, Output<double>& table, size_t threads) {
        const PriorMoments moments = run_released([&, target = writable(table)] {
          return make_density_prior(space, Team(threads), lognormal, of_log, target);
        });
        return py::make_tuple(moments.mean, moments.variance, moments.clipped);
      },
      py::arg("space"), py::arg("lognormal"), py::arg("of_log"), py::arg("table").noconvert(),
      py::arg("threads"));

  py::class_<DensityPosterior>(module, "DensityPosterior")
      .def(py::init(&make_posterior), py::arg("space"), py::arg("lognormal"), py::arg("mean"),
           py::arg("variances").noconvert(), py::arg("catalogues"), py::arg("measurements"),
           py::arg("threads"), py::keep_alive<1, 2>(), py::keep_alive<1, 5>(),
           py::keep_alive<1, 6>(), py::keep_alive<1, 7>())
      .def("latent", [](const DensityPosterior& self) { return to_array(self.latent()); })
      .def("weights", [](const DensityPosterior& self) { return to_array(self.weights()); })
      .def("contrast",
           [](const DensityPosterior& self) {
             return computed(self.latent().size(),
                             [&](View<double> target) { self.write_contrast(target); });
           })
      .def("transforms", &DensityPosterior::transforms);
}

void bind_filter(py::module_& module) {
  py::class_<NewtonReport, SolveReport>(module, "NewtonReport")
      .def_readonly("steps", &NewtonReport::steps);
  py::class_<DensityFilter>(module, "DensityFilter")
      .def(py::init([](DensityPosterior& posterior, size_t threads) {
             return run_released(
                 [&] { return std::make_unique<DensityFilter>(posterior, Team(threads)); });
           }),
           py::keep_alive<1, 2>())
      .def("solve",
           [](DensityFilter& self, double tol, size_t max_iterations, const Monitor& monitor) {
             const SolveOptions options = solve_options(tol, max_iterations, monitor);
             return run_released([&] { return self.solve(options); });
           })
      .def("mode", [](const DensityFilter& self) { return to_array(self.mode()); })
      .def("fluctuate",
           [](DensityFilter& self, Output<double>& field, std::uint64_t seed, std::uint64_t draw,
              double tol, size_t max_iterations, const Monitor& monitor) {
             const SolveOptions options = solve_options(tol, max_iterations, monitor);
             return run_released([&, target = writable(field)] {
               return self.fluctuate(seed, draw, options, target);
             });
           });
}

void bind_sampler(py::module_& module) {
  py::class_<Transition>(module, "Transition")
      .def_readonly("energy", &Transition::energy)
      .def_readonly("acceptance", &Transition::acceptance)
      .def_readonly("leaps", &Transition::leaps)
      .def_readonly("diverged", &Transition::diverged);
  py::class_<DensitySampler>(module, "DensitySampler")
      .def(py::init([](DensityPosterior& posterior, const Input<double>& mode, std::uint64_t seed,
                       std::uint64_t chain, size_t threads) {
             require(view(mode).size() == posterior.size(), "the mode has the wrong size");
             return run_released([&] {
               return std::make_unique<DensitySampler>(posterior, view(mode), seed, chain,
                                                       Team(threads));
             });
           }),
           py::keep_alive<1, 2>())
      .def("warm_up",
           [](DensitySampler& self, size_t steps, const py::function& after_step) {
             run_released([&] {
               self.warm_up(steps, [&] {
                 const py::gil_scoped_acquire acquire;
                 after_step();
               });
             });
           })
      .def("step",
           [](DensitySampler& self, Output<double>& latent) {
             return run_released([&, target = writable(latent)] { return self.step(target); });
           })
      .def("is_preconditioned", &DensitySampler::is_preconditioned)
      .def("step_size", &DensitySampler::step_size);
  module.def("add_to_moments", [](const Input<double>& values, size_t count, Output<double>& mean,
                                  Output<double>& squares, size_t threads) {
    require(values.size() == mean.size() && values.size() == squares.size(), "the sizes differ");
    run_released([&, source = view(values), first = writable(mean), second = writable(squares)] {
      add_to_moments(Team(threads), count, source, first, second);
    });
  });
}

}  // namespace

void bind_density(py::module_& module) {
  bind_model(module);
  bind_filter(module);
  bind_sampler(module);
}

}  // namespace fieldwright::bindings
