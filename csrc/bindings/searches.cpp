// The searches of the critical and non-linear filters.
#include "base/errors.hpp"
#include "bindings/members.hpp"
#include "estimation/nonlinear_search.hpp"
#include "estimation/sampled_gaussian.hpp"
#include "estimation/sampled_lognormal.hpp"

namespace fieldwright::bindings {

namespace {

// A posterior that Python writes out. Its functions are as the methods of the same names.
class CallbackPosterior final : public SpectrumPosterior {
 public:
  CallbackPosterior(py::function update, py::function curvatures, size_t state_size)
      : update_(std::move(update)), curvatures_(std::move(curvatures)) {
    state.assign(state_size, 0);
  }

  BandSums update(const Values& power, double tol) override {
    const py::gil_scoped_acquire acquire;
    using Update = std::tuple<BandSums, Input<double>, Input<double>, std::string, size_t>;
    const auto [sums, cells, change, why, spent] =
        update_(to_array(power), to_array(state), tol).cast<Update>();
    field = copied(cells);
    state_change = copied(change);
    require(state_change.size() == state.size(), "the state's change has the wrong size");
    cause = why;
    transforms += spent;
    return sums;
  }

  std::vector<Values> curvatures(const BandSums& sums) override {
    const py::gil_scoped_acquire acquire;
    std::vector<Values> matrices;
    for (const py::handle each : curvatures_(BandSums(sums)))
      matrices.push_back(copied(each.cast<Input<double>>()));
    return matrices;
  }

 private:
  py::function update_;
  py::function curvatures_;
};

// Returns why it stopped short, and the transforms that it took. Rounding may stop it short of a
// tol that is tighter than the search needs.
std::pair<std::string, size_t> find_mean(FreeEnergy& energy, const Input<double>& power,
                                         const Input<double>& variance, const Operator* matrix,
                                         double tol) {
  return run_released([&] {
    LinkedSolver& solver = energy.pose(copied(power), view(variance), {}, matrix);
    const NewtonReport report = solver.minimize(energy.mean, tol);
    const bool stopped = report.outcome == Outcome::kIterationLimit || report.error > 1e3 * tol;
    return std::pair(stopped ? limit_cause(report, tol) : "", solver.transforms());
  });
}

void bind_spectrum_posteriors(py::module_& module) {
  module.attr("FASTEST_GROWTH") = kFastestGrowth;
  py::class_<FreeEnergy>(module, "FreeEnergy")
      .def(py::init([](const SpectrumProblem& problem) {
             return run_released([&] { return std::make_unique<FreeEnergy>(problem); });
           }),
           py::keep_alive<1, 2>())
      .def("is_diagonal", &FreeEnergy::is_diagonal)
      .def("source", array_of<FreeEnergy>(&FreeEnergy::source))
      .def("weights", array_of<FreeEnergy>(&FreeEnergy::weights))
      .def("likelihood", &FreeEnergy::likelihood, py::return_value_policy::reference_internal)
      .def("find_mean", find_mean)
      .def("remember", &FreeEnergy::remember)
      .def_property("mean", array_of<FreeEnergy>(&FreeEnergy::mean),
                    [](FreeEnergy& self, const Input<double>& mean) { self.mean = copied(mean); });

  using Base = SpectrumPosterior;
  py::class_<Base>(module, "SpectrumPosterior")
      .def_property_readonly("field", array_of<Base>(&Base::field))
      .def_property("state", array_of<Base>(&Base::state),
                    [](Base& self, const Input<double>& state) { self.state = copied(state); })
      .def_readwrite("draws", &Base::draws)
      .def_readonly("transforms", &Base::transforms);
  py::class_<CallbackPosterior, Base>(module, "CallbackPosterior")
      .def(py::init<py::function, py::function, size_t>());
  py::class_<SampledGaussian, Base>(module, "SampledGaussian")
      .def(py::init([](const SpectrumProblem& problem, size_t draws, double tol) {
             return run_released(
                 [&] { return std::make_unique<SampledGaussian>(problem, draws, tol); });
           }),
           py::keep_alive<1, 2>());
  using Lognormal = SampledLognormal;
  py::class_<Lognormal, Base>(module, "SampledLognormal")
      .def(py::init([](const SpectrumProblem& problem, size_t draws) {
             return run_released([&] { return std::make_unique<Lognormal>(problem, draws); });
           }),
           py::keep_alive<1, 2>())
      .def("energy", &Lognormal::energy, py::return_value_policy::reference_internal)
      .def("latent", array_of<Lognormal>(&Lognormal::latent))
      .def("latent_variance", array_of<Lognormal>(&Lognormal::latent_variance))
      .def("fluctuation", [](Lognormal& self, size_t number) {
        return to_array(run_released([&] { return self.fluctuation(number); }));
      });
}

void bind_critical_search(py::module_& module) {
  module.def("critical_draws", critical_draws);
  using Search = CriticalSearch;
  py::class_<Search>(module, "CriticalSearch")
      .def(py::init([](const SpectrumProblem& problem, const LogPowerPrior& prior,
                       SpectrumPosterior& posterior, double tol, double loosest, size_t steps) {
             return std::make_unique<Search>(problem, prior, posterior,
                                             CriticalOptions{tol, loosest, steps});
           }),
           py::keep_alive<1, 2>(), py::keep_alive<1, 3>(), py::keep_alive<1, 4>())
      .def("log_power", [](const Search& self) { return to_array(self.state().log_power); })
      .def("progress",
           [](const Search& self) {
             return std::tuple(self.state().steps, self.state().tol, self.state().distance);
           })
      .def("restore",
           [](Search& self, const Input<double>& log_power, size_t steps, double tol,
              double distance) { self.restore({copied(log_power), steps, tol, distance}); })
      .def("step", [](Search& self) { return run_released([&] { return self.step(); }); })
      .def("is_over", &Search::is_over)
      .def("error", &Search::error)
      .def("cause", &Search::cause)
      .def("power", array_of<Search>(&Search::power))
      .def("sums", &Search::sums, py::return_value_policy::copy)
      .def("spectrum", [](Search& self) { return run_released([&] { return self.spectrum(); }); });
}

// The function takes a list of tasks, and gives them back solved and in order.
DrawRunner python_runner(const py::function& function) {
  return [&function](std::vector<DrawTask>& tasks) {
    const py::gil_scoped_acquire acquire;
    py::list given;
    for (DrawTask& task : tasks) given.append(py::cast(std::move(task)));
    const py::list solved = function(given);
    require(solved.size() == tasks.size(), "each task needs one result");
    for (size_t i = 0; i < tasks.size(); ++i) tasks[i] = std::move(solved[i].cast<DrawTask&>());
  };
}

void bind_nonlinear_search(py::module_& module) {
  py::class_<DrawTask>(module, "DrawTask")
      .def(pickling<DrawTask>())
      .def_readonly("number", &DrawTask::number);
  py::class_<DrawSolver>(module, "DrawSolver")
      .def(py::init<const SpectrumProblem&, const NoiseLearning&>(), py::keep_alive<1, 2>(),
           py::keep_alive<1, 3>())
      .def("solve",
           [](DrawSolver& self, DrawTask& task) { run_released([&] { self.solve(task); }); });

  using State = NonlinearState;
  py::class_<State>(module, "NonlinearState")
      .def("members", to_members<State>)
      .def("draw_count", [](const State& self) { return self.draws.size(); })
      .def("draw", [](const State& self, size_t number) { return to_array(self.draws.at(number)); })
      .def_property_readonly("log_power", array_of<State>(&State::log_power))
      .def_property_readonly("log_noise", array_of<State>(&State::log_noise))
      .def_readonly("steps", &State::steps)
      .def_readonly("finished", &State::finished)
      .def_readonly("transforms", &State::transforms)
      .def_readonly("corrected", &State::corrected)
      .def_readonly("settled", &State::settled);

  using Search = NonlinearSearch;
  py::class_<Search>(module, "NonlinearSearch")
      .def(py::init([](const SpectrumProblem& problem, const LogPowerPrior& prior,
                       const NoiseLearning& noise, size_t samples, double tol, bool linearised) {
             return std::make_unique<Search>(problem, prior, noise,
                                             NonlinearOptions{samples, tol, linearised});
           }),
           py::keep_alive<1, 2>(), py::keep_alive<1, 3>(), py::keep_alive<1, 4>())
      .def("start", &Search::start)
      .def(
          "restore",
          [](const Search& self, const py::dict& members, const std::vector<Input<double>>& draws) {
            State state;
            take_members(state, members);
            for (const Input<double>& draw : draws) state.draws.push_back(copied(draw));
            self.check(state);
            return state;
          })
      .def("step",
           [](const Search& self, State& state, const py::function& run) {
             return run_released([&] { return self.step(state, python_runner(run)); });
           })
      .def("finish_draws",
           [](const Search& self, State& state, size_t batch, const py::function& run) {
             run_released([&] { self.finish_draws(state, batch, python_runner(run)); });
           })
      .def("power",
           [](const Search& self, const State& state) { return to_array(self.power(state)); })
      .def("sums", &Search::sums)
      .def("spectrum", &Search::spectrum)
      .def("cause", &Search::cause);
}

}  // namespace

void bind_searches(py::module_& module) {
  bind_spectrum_posteriors(module);
  bind_critical_search(module);
  bind_nonlinear_search(module);
}

}  // namespace fieldwright::bindings
