#include <pybind11/stl.h>
#include <algorithm>

#include "bindings/bindings.hpp"
#include "model/density_prior.hpp"
#include "model/model.hpp"
#include "model/spectrum_bins.hpp"

namespace fieldwright::bindings {

namespace {

// A user's function from a copy of s to f(s), f′(s) and f″(s).
class CallbackLink final : public Link {
 public:
  explicit CallbackLink(py::function function) : function_(std::move(function)) {}

  bool works_in_parts() const override { return false; }

  void evaluate(View<double> values, View<double> slopes, View<double> curves) const override {
    const py::gil_scoped_acquire acquire;
    const auto jets = function_(to_array(values)).cast<std::array<Input<double>, 3>>();
    size_t order = 0;
    for (const View<double> target : {values, slopes, curves}) {
      const ConstView<double> given = view(jets[order++]);
      require(given.size() == target.size(), "a link must return one value for each cell");
      std::ranges::copy(given, target.begin());
    }
  }

 private:
  py::function function_;
};

py::tuple evaluate_link(const Link& link, const Input<double>& points, size_t threads) {
  std::array jets{to_array(view(points)), new_array(view(points).size()),
                  new_array(view(points).size())};
  run_released(
      [&, values = writable(jets[0]), slopes = writable(jets[1]), curves = writable(jets[2])] {
        link.for_parts(Team(threads), values.size(), [&](size_t begin, size_t end) {
          link.evaluate(values.subspan(begin, end - begin), slopes.subspan(begin, end - begin),
                        curves.subspan(begin, end - begin));
        });
      });
  return py::make_tuple(jets[0], jets[1], jets[2]);
}

// These two hold what the core's forms refer to.
struct OwnedBias {
  Bias::Kind kind;
  double factor;
  double exponent;
  Input<double> gains;
  py::object function;
  bool turns_negative;

  Bias borrow() const {
    const auto call = [this](ConstView<double> density, View<double> jets) {
      const py::gil_scoped_acquire acquire;
      const auto result = function(to_array(density)).cast<Input<double>>();
      require(view(result).size() == jets.size(), "the bias needs one value for each cell");
      std::ranges::copy(view(result), jets.begin());
    };
    return {kind, factor, exponent, view(gains), call, turns_negative};
  }
};

struct OwnedObservation {
  std::string noise;
  std::vector<double> parameters;
  Input<double> values;
  Input<double> scales;
  OwnedBias bias;
  const ModeFilter* filter;
  const Operator* instrument;
  Input<double> background;
  Input<double> templates;
  Input<double> covariance_matrix;
  const Operator* covariance;

  Observation borrow() const {
    return {make_noise(noise, parameters),
            view(values),
            view(scales),
            bias.borrow(),
            filter,
            instrument,
            view(background),
            view(templates),
            view(covariance_matrix),
            covariance,
            {}};
  }
};

std::unique_ptr<Model> make_model(const Space& space, const Output<double>& variances, double mean,
                                  const Link& link, Field field, const py::tuple& owned,
                                  size_t threads) {
  std::vector<Observation> observations;
  for (const py::handle item : owned)
    observations.push_back(item.cast<const OwnedObservation&>().borrow());
  return run_released([&] {
    const Team team(threads);
    return std::make_unique<Model>(Prior(space, borrow(variances), mean, team), link, field,
                                   std::move(observations), team);
  });
}

void bind_parts(py::module_& module) {
  py::class_<Link>(module, "Link")
      .def("evaluate", evaluate_link)
      .def("widest_scatter", &Link::widest_scatter);
  py::class_<CallbackLink, Link>(module, "CallbackLink").def(py::init<py::function>());
  module.def("link_names", link_names);
  module.def("find_link", find_link, py::return_value_policy::reference);

  py::class_<Noise, std::shared_ptr<Noise>>(module, "Noise")
      .def(py::init([](const std::string& name, const std::vector<double>& parameters) {
        return std::const_pointer_cast<Noise>(make_noise(name, parameters));
      }))
      .def("is_counting", &Noise::is_counting)
      .def("is_gaussian", &Noise::is_gaussian)
      .def("summarize", [](const Noise& self, const Input<double>& values,
                           const Input<double>& scales, size_t threads) {
        const std::vector<size_t> shape(values.shape(), values.shape() + values.ndim());
        return run_released([&] {
          return summarize(self.is_counting(), view(values), view(scales), shape, Team(threads));
        });
      });
  py::class_<DataSummary>(module, "DataSummary")
      .def_readonly("observed", &DataSummary::observed)
      .def_readonly("total", &DataSummary::total);

  py::enum_<Bias::Kind>(module, "BiasKind")
      .value("linear", Bias::Kind::kLinear)
      .value("filtered", Bias::Kind::kFiltered)
      .value("power_law", Bias::Kind::kPowerLaw)
      .value("function", Bias::Kind::kFunction);
  py::class_<OwnedBias>(module, "Bias")
      .def(py::init<Bias::Kind, double, double, Input<double>, py::object, bool>());
  py::class_<OwnedObservation>(module, "Observation")
      .def(py::init<std::string, std::vector<double>, Input<double>, Input<double>, OwnedBias,
                    const ModeFilter*, const Operator*, Input<double>, Input<double>, Input<double>,
                    const Operator*>(),
           py::keep_alive<1, 7>(), py::keep_alive<1, 8>(), py::keep_alive<1, 12>());
}

void bind_priors(py::module_& module) {
  module.attr("MOST_CLIPPED") = kMostClipped;
  module.attr("IMPROPER_PRIOR") = kImproperPrior;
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
  module.def("bins_of_shells", [](const Space& space, const Input<double>& edges) {
    const std::vector<std::int32_t> bins = bins_of_shells(space, view(edges));
    return Output<std::int32_t>(static_cast<py::ssize_t>(bins.size()), bins.data());
  });
  module.def("amplitude_prior", amplitude_prior);
  py::class_<InverseGamma>(module, "InverseGamma")
      .def(py::init<double, double, double, double>())
      .def_readonly("shape", &InverseGamma::shape)
      .def_readonly("scale", &InverseGamma::scale)
      .def_readonly("most", &InverseGamma::most)
      .def("draw", [](const InverseGamma& law, std::uint64_t seed) {
        return law.draw({.seed = seed, .purpose = Purpose::kChoice});
      });
  py::class_<SpectrumBins>(module, "SpectrumBins")
      .def(py::init([](const Input<std::int32_t>& of_shells, std::vector<InverseGamma> priors) {
        return SpectrumBins{{view(of_shells).begin(), view(of_shells).end()}, std::move(priors)};
      }))
      .def("check", &SpectrumBins::check)
      .def("for_components", [](const SpectrumBins& self, const Space& space, double index,
                                const Input<double>& power, const Correlations& correlations) {
        return component_bins(space, self, index, view(power), correlations);
      });
}

}  // namespace

void bind_model(py::module_& module) {
  bind_parts(module);
  bind_priors(module);
  py::enum_<Field>(module, "Field")
      .value("plain", Field::kValue)
      .value("contrast", Field::kContrast)
      .value("density", Field::kDensity);
  py::class_<Model>(module, "Model")
      .def(py::init(&make_model), py::arg("space"), py::arg("variances").noconvert(),
           py::arg("mean"), py::arg("link"), py::arg("field"), py::arg("observations"),
           py::arg("threads"), py::keep_alive<1, 2>(), py::keep_alive<1, 3>(),
           py::keep_alive<1, 5>(), py::keep_alive<1, 7>())
      .def("set_power",
           [](Model& self, const Input<double>& power) {
             run_released([&] { self.prior().set_power(view(power)); });
           })
      .def("set_correlations",
           [](Model& self, const Correlations& correlations) {
             self.prior().set_correlations(correlations);
           })
      .def("set_flat_component",
           [](Model& self, size_t component) { self.prior().set_flat_component(component); })
      .def("set_mean",
           [](Model& self, const Input<double>& mean) { self.prior().set_mean(view(mean)); })
      .def("stray_counts",
           [](const Model& self, const std::string& consequence) {
             std::vector<std::string> messages;
             for (const Observation& observation : self.observations()) {
               if (observation.summary.stray_counts == 0) continue;
               messages.push_back(describe_stray_counts(observation.summary, consequence.c_str()));
             }
             return messages;
           })
      .def("operator_precision", &Model::operator_precision)
      .def("rate_floor", [](const Model& self, size_t number) {
        return self.observations().at(number).rate_floor;
      });
}

}  // namespace fieldwright::bindings
