#include <pybind11/stl.h>

#include "bindings/bindings.hpp"
#include "sampling/density_sampler.hpp"
#include "sampling/gibbs.hpp"
#include "sampling/running_moments.hpp"

namespace fieldwright::bindings {

namespace {

void bind_gibbs(py::module_& module) {
  py::class_<Tracer>(module, "Tracer").def(py::init<bool, bool, bool>());
  py::class_<GibbsOptions>(module, "GibbsOptions")
      .def(py::init([](bool noncentred, bool marginal, bool optional_marginal, size_t warmup,
                       std::uint64_t seed, std::uint64_t chain, double tol, size_t max_iterations,
                       Values start, Values densities) {
        return GibbsOptions{noncentred,
                            marginal,
                            optional_marginal,
                            warmup,
                            seed,
                            chain,
                            {tol, max_iterations, {}},
                            std::move(start),
                            std::move(densities)};
      }));
  py::class_<GibbsSampler>(module, "GibbsSampler")
      .def(py::init([](const Model& model, const SpectrumBins& bins,
                       const std::vector<Tracer>& tracers, const GibbsOptions& options) {
             return run_released(
                 [&] { return std::make_unique<GibbsSampler>(model, bins, tracers, options); });
           }),
           py::keep_alive<1, 2>())
      .def("chain", &GibbsSampler::chain, py::return_value_policy::reference_internal)
      .def("step",
           [](GibbsSampler& self) { return to_arrays(run_released([&] { return self.step(); })); })
      .def("template_mixing",
           [](const GibbsSampler& self, size_t number) {
             return to_array(self.context().linear.observations().at(number).template_mixing());
           })
      .def("field", [](GibbsSampler& self, const Input<double>& table) {
        return computed(self.context().space.field_size(),
                        [&](View<double> target) { self.write_field(view(table), target); });
      });
}

}  // namespace

void bind_sampling(py::module_& module) {
  py::class_<Chain>(module, "Chain")
      .def("steps_done", &Chain::steps_done)
      .def("step", [](Chain& self) { return to_arrays(run_released([&] { return self.step(); })); })
      .def("field_names", [](Chain& self) { return self.state().field_names(); })
      .def("save", [](const Chain& self) { return to_arrays(self.save()); })
      .def("restore", [](Chain& self, const std::map<std::string, Input<double>>& arrays) {
        Record record;
        for (const auto& [name, values] : arrays)
          record[name].assign(view(values).begin(), view(values).end());
        run_released([&] { self.restore(record); });
      });
  bind_gibbs(module);

  module.attr("START_TOLERANCE") = kStartTolerance;
  module.attr("START_ITERATIONS") = kStartIterations;
  py::class_<DensitySampler>(module, "DensitySampler")
      .def(py::init([](Posterior& posterior, const Input<double>& mode, size_t warmup,
                       std::uint64_t seed, std::uint64_t chain) {
             require(view(mode).size() == posterior.size(), "the mode has the wrong size");
             return run_released([&] {
               return std::make_unique<DensitySampler>(posterior, view(mode), warmup, seed, chain);
             });
           }),
           py::keep_alive<1, 2>())
      .def("chain", &DensitySampler::chain, py::return_value_policy::reference_internal)
      .def("write_latent",
           [](DensitySampler& self, Output<double>& latent) {
             run_released([&, target = writable(latent)] { self.write_latent(target); });
           })
      .def("is_preconditioned", &DensitySampler::is_preconditioned);

  module.def("add_to_moments", [](const Input<double>& values, size_t count, Output<double>& mean,
                                  Output<double>& squares, size_t threads) {
    require(values.size() == mean.size() && values.size() == squares.size(), "the sizes differ");
    run_released([&, source = view(values), first = writable(mean), second = writable(squares)] {
      add_to_moments(Team(threads), count, source, first, second);
    });
  });
}

}  // namespace fieldwright::bindings
