// The joint sampler, and the filters' draws that it corrects.

#include "bindings/members.hpp"
#include "sampling/corrected_draws.hpp"
#include "sampling/lognormal_maps.hpp"

namespace fieldwright::bindings {

namespace {

using ExactLink = std::optional<const Link*>;
using Draws = std::vector<Input<double>>;

FilterSolution borrow_solution(const Input<double>& power, const Input<double>& log_noise,
                               const Draws& draws) {
  FilterSolution solution{copied(power), copied(log_noise), {}};
  for (const Input<double>& draw : draws) solution.draws.push_back(view(draw));
  return solution;
}

auto progress_of(const py::function& function) {
  return [&function](double share) {
    const py::gil_scoped_acquire acquire;
    function(share);
  };
}

// The two deviations, the draws, the transforms, and whether the draws are corrected.
auto maps_of_lognormal(const SpectrumProblem& problem, const Input<double>& power,
                       const Input<double>& field, const Input<double>& latent,
                       const Input<double>& variance, const Input<double>& mean,
                       const py::function& fluctuation, std::optional<const LogPowerPrior*> prior,
                       size_t samples, bool keep, DrawFitCheck& check,
                       const py::function& progress) {
  const auto draw = [&](size_t number) {
    const py::gil_scoped_acquire acquire;
    return copied(fluctuation(number).cast<Input<double>>());
  };
  LognormalMaps maps = run_released([&] {
    return lognormal_maps(
        problem, {view(power), view(field), view(latent), view(variance), view(mean), draw},
        prior.value_or(nullptr), samples, keep, check, progress_of(progress));
  });
  std::vector<Output<double>> draws;
  draws.reserve(maps.draws.size());
  for (Values& each : maps.draws) draws.push_back(to_array(std::exchange(each, {})));
  return std::tuple(to_array(maps.deviations), to_array(maps.latent_deviations), draws,
                    maps.transforms, maps.corrected);
}

void bind_corrections(py::module_& module) {
  module.def("lognormal_maps", maps_of_lognormal);
  module.def("correct_final_draws",
             [](const SpectrumProblem& problem, const LogPowerPrior& prior,
                const NoiseLearning& noise, const NonlinearSearch& search, NonlinearState& state,
                ExactLink exact, const py::function& progress) {
               run_released([&] {
                 correct_final_draws(problem, prior, noise, search, state, exact.value_or(nullptr),
                                     progress_of(progress));
               });
             });
}

}  // namespace

void bind_joint(py::module_& module) {
  module.attr("JOINT_WARMUP") = kJointWarmup;
  module.attr("START_FILTER_SAMPLES") = kStartFilter.samples;
  module.attr("START_FILTER_TOL") = kStartFilter.tol;
  module.attr("START_FILTER_STEPS") = kStartFilterSteps;
  module.attr("START_FILTER_ITERATIONS") = kStartFilterIterations;
  py::class_<Freedom>(module, "Freedom").def(py::init<bool, bool, bool>());
  py::class_<JointPrior>(module, "JointPrior")
      .def(py::init([](const Input<double>& log_power, const std::optional<SpectrumBins>& bins) {
        return JointPrior{copied(log_power), {bins.value_or(SpectrumBins{}), {}, {}, {}, {}}};
      }))
      .def(py::init(
          [](const Bands& bands, const LogPowerPrior& prior, const Input<double>& log_power,
             bool follows) { return smooth_prior(bands, prior, copied(log_power), follows); }))
      .def_property_readonly("log_power", array_of<JointPrior>(&JointPrior::log_power));
  py::class_<JointSampler>(module, "JointSampler")
      .def(py::init([](const SpectrumProblem& problem, const JointPrior& prior, size_t warmup,
                       std::uint64_t chain, ExactLink exact, const std::vector<Freedom>& freedoms,
                       const NoiseLearning& noise, bool single, const std::optional<Edges>& edges,
                       bool samples_scale) {
             const JointOptions options{warmup, chain,    exact.value_or(nullptr),
                                        1,      freedoms, noise.groups(),
                                        edges,  single,   samples_scale};
             return run_released(
                 [&] { return std::make_unique<JointSampler>(problem, prior, options); });
           }),
           py::keep_alive<1, 2>(), py::keep_alive<1, 6>())
      .def("chain", &JointSampler::chain, py::return_value_policy::reference_internal)
      .def("begin",
           [](JointSampler& self, const Input<double>& power, const Input<double>& log_noise,
              const Draws& draws) {
             const FilterSolution start = borrow_solution(power, log_noise, draws);
             run_released([&] { self.begin(start); });
           })
      .def("step",
           [](JointSampler& self) { return to_arrays(run_released([&] { return self.step(); })); })
      .def("write_latent",
           [](JointSampler& self, Output<double>& latent) {
             run_released([&, target = writable(latent)] { self.write_latent(target); });
           })
      .def("gain_moments", [](JointSampler& self) { return to_array(self.gain_moments()); })
      .def("log_noise", [](JointSampler& self) { return to_array(self.log_noise()); });
  bind_corrections(module);
}

}  // namespace fieldwright::bindings
