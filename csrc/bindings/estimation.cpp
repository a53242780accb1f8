// The parts of a search for the spectrum. The searches themselves are in searches.cpp.
#include "base/errors.hpp"
#include "bindings/members.hpp"
#include "estimation/cross_spectra.hpp"
#include "estimation/spectrum_fit.hpp"

namespace fieldwright::bindings {

namespace {

void bind_bands(py::module_& module) {
  module.def("logarithmic_edges", [](const Space& space, size_t count) {
    return to_array(logarithmic_edges(space, count));
  });
  py::class_<Bands>(module, "Bands")
      .def(py::init([](const Space& space, const Input<double>& edges) {
             return run_released([&] { return Bands(space, view(edges)); });
           }),
           py::keep_alive<1, 2>())
      .def("of_shells",
           [](const Bands& self) {
             const auto bands = self.of_shells();
             return Output<std::int32_t>(static_cast<py::ssize_t>(bands.size()), bands.data());
           })
      .def("modes", array_of<Bands>(&Bands::modes))
      .def("k", array_of<Bands>(&Bands::k));

  py::class_<BandSums>(module, "BandSums")
      .def(py::init([](const Input<double>& modes, const Input<double>& signal,
                       const Input<double>& measured, const Input<double>& overlap) {
        for (const auto* each : {&signal, &measured, &overlap})
          require(each->size() == modes.size(), "each band needs one value");
        return BandSums{copied(modes), copied(signal), copied(measured), copied(overlap)};
      }))
      .def_property_readonly("signal", array_of<BandSums>(&BandSums::signal))
      .def_property_readonly("measured", array_of<BandSums>(&BandSums::measured))
      .def("after", [](const BandSums& self, const Input<double>& step) {
        const BandSums::Change change = self.after(view(step));
        return std::tuple(change.rise, to_array(change.gradient), to_array(change.curvature));
      });
}

void bind_log_power_prior(py::module_& module) {
  using Self = LogPowerPrior;
  const auto at = [](Values (Self::*method)(ConstView<double>) const) {
    return [=](const Self& self, const Input<double>& log_power) {
      return to_array((self.*method)(view(log_power)));
    };
  };
  py::class_<Self>(module, "LogPowerPrior")
      .def(py::init([](const Bands& bands, const std::optional<py::function>& deviations,
                       int derivative, const Input<double>& alpha, const Input<double>& q) {
        Self::Smoothness smoothness;
        if (deviations) {
          smoothness = [&](const Values& k) {
            return copied((*deviations)(to_array(k)).cast<Input<double>>());
          };
        }
        return Self(bands, smoothness, derivative, copied(alpha), copied(q));
      }))
      .def(pickling<Self>())
      .def("add_link_priors", add_link_priors)
      .def("root", array_of<Self>(&Self::root))
      .def("centre", array_of<Self>(&Self::centre))
      .def("log_shares", array_of<Self>(&Self::log_shares))
      .def("alpha", array_of<Self>(&Self::alpha))
      .def("q", array_of<Self>(&Self::q))
      .def("rise", [](const Self& self, const Input<double>& log_power,
                      const Input<double>& step) { return self.rise(view(log_power), view(step)); })
      .def("gradient", at(&Self::gradient))
      .def("hessian", at(&Self::hessian))
      .def("overshoot", [](const Self& self, const Input<double>& log_power) {
        return self.overshoot(view(log_power));
      });
}

void bind_latent_prior(py::module_& module) {
  py::class_<Guess>(module, "Guess")
      .def(py::init([](const Bands& bands, const Model& model) {
        return run_released([&] { return first_guess(bands, model); });
      }))
      .def_readonly("level", &Guess::level)
      .def_readonly("level_error", &Guess::level_error)
      .def_readonly("rms", &Guess::rms)
      .def_readonly("excess_rms", &Guess::excess_rms);
  py::class_<LatentPrior>(module, "LatentPrior")
      .def(py::init([](const Bands& bands, const Model& model, const Guess& guess,
                       std::optional<double> mean, const Input<double>& power,
                       std::optional<std::pair<double, double>> range) {
        return latent_prior(bands, model, guess, mean, view(power),
                            range ? LinkRange{range->first, range->second} : LinkRange{});
      }))
      .def(pickling<LatentPrior>())
      .def_readonly("mean", &LatentPrior::mean)
      .def_readonly("rms", &LatentPrior::rms)
      .def_readonly("mean_is_unknown", &LatentPrior::mean_is_unknown)
      .def_property_readonly("shape", array_of<LatentPrior>(&LatentPrior::shape))
      .def_property("log_power", array_of<LatentPrior>(&LatentPrior::log_power),
                    [](LatentPrior& self, const Input<double>& values) {
                      require(view(values).size() == self.log_power.size(),
                              "each band needs one value");
                      self.log_power = copied(values);
                    })
      .def_property_readonly("is_known", &LatentPrior::is_known);
  py::class_<SpectrumProblem>(module, "SpectrumProblem")
      .def(py::init<const Model&, const Bands&, const LatentPrior&, std::uint64_t, size_t>(),
           py::keep_alive<1, 2>(), py::keep_alive<1, 3>(), py::keep_alive<1, 4>())
      .def("shell_power", [](const SpectrumProblem& self, const Input<double>& power) {
        return to_array(self.shell_power(view(power)));
      });
  py::class_<BandSpectrum>(module, "BandSpectrum")
      .def_property_readonly("power", array_of<BandSpectrum>(&BandSpectrum::power))
      .def_property_readonly("log_covariance",
                             array_of<BandSpectrum>(&BandSpectrum::log_covariance));
  module.def("complete_spectra", [](const SpectrumProblem& problem, const Input<double>& power) {
    const FoundSpectra found = run_released([&] { return complete_spectra(problem, view(power)); });
    return std::tuple(to_array(found.spectra), to_array(found.deviations), found.transforms);
  });
  module.def("spectrum_shortfall", spectrum_shortfall);
  module.def("perception_complaint", perception_complaint);
}

void bind_noise_learning(py::module_& module) {
  using Labels = std::pair<size_t, Input<std::uint32_t>>;
  py::class_<NoiseLearning>(module, "NoiseLearning")
      .def(py::init<>())
      .def(py::init([](const Model& model, const std::vector<Labels>& given,
                       std::optional<std::pair<double, double>> prior) {
        std::vector<NoiseLabels> groups;
        groups.reserve(given.size());
        for (const auto& [count, labels] : given)
          groups.push_back({count, {view(labels).begin(), view(labels).end()}});
        std::optional<NoisePrior> chosen;
        if (prior) chosen = NoisePrior{prior->first, prior->second};
        return run_released([&] { return NoiseLearning(model, std::move(groups), chosen); });
      }));
  module.attr("COOLING") = kCooling;
  module.def("annealing_stages", [](const std::shared_ptr<Noise>& noise,
                                    const Input<double>& values, const Input<double>& scales) {
    Observation observation;
    observation.noise = noise;
    observation.values = view(values);
    observation.scales = view(scales);
    observation.summary.marked = observation.size();
    return annealing_stages(observation);
  });
}

}  // namespace

void bind_estimation(py::module_& module) {
  bind_bands(module);
  bind_log_power_prior(module);
  bind_latent_prior(module);
  bind_noise_learning(module);
}

}  // namespace fieldwright::bindings
