#include "sampling/gibbs.hpp"

#include <utility>

#include "base/errors.hpp"
#include "bindings/bindings.hpp"
#include "bindings/observations.hpp"

namespace fieldwright::bindings {

namespace {

// For each observation: the scale of a constant, and whether its density and its bias are free.
using Freedoms = std::vector<std::tuple<double, bool, bool>>;

std::unique_ptr<GibbsSampler> make_sampler(const Space& space, const Output<double>& variances,
                                           const Output<std::int32_t>& shell_bins, size_t bins,
                                           const InverseGamma& prior, const py::tuple& owned,
                                           const Freedoms& freedoms, const GibbsOptions& options,
                                           size_t threads) {
  SpectrumModel model{{variances.data(), static_cast<size_t>(variances.size())},
                      {shell_bins.data(), static_cast<size_t>(shell_bins.size())},
                      bins,
                      prior,
                      {}};
  require(freedoms.size() == owned.size(), "each observation needs its freedoms");
  for (const Observation& observation : borrow_observations(owned)) {
    const auto [scale, free_density, free_bias] = freedoms[model.tracers.size()];
    model.tracers.push_back({observation, scale, free_density, free_bias});
  }
  return run_released(
      [&] { return std::make_unique<GibbsSampler>(space, model, options, Team(threads)); });
}

void bind_state(py::module_& module) {
  py::class_<Parameters>(module, "Parameters")
      .def_readwrite("theta", &Parameters::theta)
      .def_readwrite("densities", &Parameters::densities)
      .def_readwrite("biases", &Parameters::biases);
  py::class_<AmplitudeMove>(module, "AmplitudeMove")
      .def_readwrite("step_size", &AmplitudeMove::step_size)
      .def_readwrite("measured", &AmplitudeMove::measured)
      .def_readwrite("masses", &AmplitudeMove::masses);
  py::class_<GibbsState>(module, "GibbsState")
      .def(py::init<>())
      .def_readwrite("step", &GibbsState::step)
      .def_readwrite("parameters", &GibbsState::parameters)
      .def_readwrite("noncentred", &GibbsState::noncentred)
      .def_readwrite("marginal", &GibbsState::marginal)
      .def_readwrite("seen_shares", &GibbsState::seen_shares)
      .def_readwrite("spares_marginal", &GibbsState::spares_marginal)
      .def_readwrite("walk_steps", &GibbsState::walk_steps);
  py::class_<SolveTally>(module, "SolveTally")
      .def_readonly("solves", &SolveTally::solves)
      .def_readonly("failures", &SolveTally::failures)
      .def_readonly("iterations", &SolveTally::iterations)
      .def_readonly("transforms", &SolveTally::transforms);
  py::class_<GibbsRecord>(module, "GibbsRecord")
      .def_readonly("squares", &GibbsRecord::squares)
      .def_readonly("templates", &GibbsRecord::templates)
      .def_readonly("noncentred_acceptance", &GibbsRecord::noncentred_acceptance)
      .def_readonly("marginal_acceptance", &GibbsRecord::marginal_acceptance)
      .def_readonly("tally", &GibbsRecord::tally);
}

}  // namespace

void bind_gibbs(py::module_& module) {
  bind_state(module);
  py::class_<InverseGamma>(module, "InverseGamma")
      .def(py::init<double, double, double, double>())
      .def("draw", [](const InverseGamma& law, std::uint64_t seed) {
        return law.draw({.seed = seed, .purpose = Purpose::kChoice});
      });
  py::class_<GibbsOptions>(module, "GibbsOptions")
      .def(py::init([](bool noncentred, bool marginal, bool optional_marginal, size_t warmup,
                       std::uint64_t seed, double tol, size_t max_iterations) {
        return GibbsOptions{noncentred, marginal, optional_marginal,
                            warmup,     seed,     {tol, max_iterations, {}}};
      }));
  py::class_<GibbsSampler>(module, "GibbsSampler")
      .def(py::init(&make_sampler), py::arg("space"), py::arg("variances").noconvert(),
           py::arg("shell_bins").noconvert(), py::arg("bins"), py::arg("prior"),
           py::arg("observations"), py::arg("freedoms"), py::arg("options"), py::arg("threads"),
           py::keep_alive<1, 2>(), py::keep_alive<1, 3>(), py::keep_alive<1, 4>(),
           py::keep_alive<1, 7>())
      .def("step",
           [](GibbsSampler& self, GibbsState& state) {
             return run_released([&] {
               GibbsState next = state;  // an interrupted step leaves no trace
               const GibbsRecord record = self.step(next);
               state = std::move(next);
               return record;
             });
           })
      .def("field", [](GibbsSampler& self, const Input<double>& table, size_t size) {
        return computed(size, [&](View<double> target) { self.write_field(view(table), target); });
      });
}

}  // namespace fieldwright::bindings
