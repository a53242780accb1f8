#include <algorithm>
#include <utility>

#include "base/errors.hpp"
#include "base/vectors.hpp"
#include "bindings/bindings.hpp"
#include "bindings/observations.hpp"
#include "posterior/latent_posterior.hpp"

namespace fieldwright::bindings {

namespace {

// A user's function from a copy of s to the pair f(s), f′(s).
class CallbackLink final : public CellLink {
 public:
  explicit CallbackLink(py::function function) : function_(std::move(function)) {}

  void evaluate(const Team& /*threads*/, View<double> values, View<double> slopes,
                View<double> bends) const override {
    const py::gil_scoped_acquire acquire;
    const auto pair = function_(to_array(values)).cast<std::pair<Input<double>, Input<double>>>();
    require(view(pair.first).size() == values.size() && view(pair.second).size() == values.size(),
            "a link must return one value for each cell");
    std::ranges::copy(view(pair.first), values.begin());
    std::ranges::copy(view(pair.second), slopes.begin());
    std::ranges::fill(bends, 0.0);
  }

 private:
  py::function function_;
};

py::tuple evaluate_link(const CellLink& link, const Input<double>& points, size_t threads) {
  auto values = to_array(view(points));
  auto slopes = computed(view(points).size(), [&, given = writable(values)](View<double> target) {
    Buffer bends(target.size());
    link.evaluate(Team(threads), given, target, bends);
  });
  return py::make_tuple(values, slopes);
}

// The likelihood refers to these arrays, so they must be its caller's own and not converted copies.
ConstView<double> borrow(const Output<double>& array) {
  return {array.data(), static_cast<size_t>(array.size())};
}

void add_gaussian(FieldLikelihood& self, const py::tuple& owned) {
  for (const Observation& observation : borrow_observations(owned)) {
    run_released([&] {
      self.add(make_gaussian_term(self.space(), observation, self.team()), observation.filter);
    });
  }
}

void add_counts(FieldLikelihood& self, const Output<double>& counts, const Output<double>& expected,
                const Output<double>& background, const ModeFilter* filter,
                const Operator* instrument) {
  const CountData data{borrow(counts), borrow(expected), borrow(background), instrument};
  self.add(make_count_term(self.space(), data, self.team()), filter);
}

void add_quadratic(FieldLikelihood& self, const Operator& matrix, const Output<double>& source) {
  require(borrow(source).size() == self.space().field_size(), "each cell needs one value");
  self.add(make_quadratic_term(matrix, borrow(source), self.team()), nullptr);
}

void bind_likelihood(py::module_& module) {
  const auto cells = [](const FieldLikelihood& self) { return self.space().field_size(); };
  const auto exactly = [](const char* name) { return py::arg(name).noconvert(); };
  py::class_<FieldLikelihood>(module, "FieldLikelihood")
      .def(py::init([](const Space& space, size_t threads) {
             return std::make_unique<FieldLikelihood>(space, Team(threads));
           }),
           py::keep_alive<1, 2>())
      .def("add_gaussian", add_gaussian, py::keep_alive<1, 2>())
      .def("add_counts", add_counts, exactly("counts"), exactly("expected"), exactly("background"),
           py::arg("filter"), py::arg("instrument"), py::keep_alive<1, 2>(), py::keep_alive<1, 3>(),
           py::keep_alive<1, 4>(), py::keep_alive<1, 5>(), py::keep_alive<1, 6>())
      .def("add_quadratic", add_quadratic, py::arg("matrix"), exactly("source"),
           py::keep_alive<1, 2>(), py::keep_alive<1, 3>())
      .def("evaluate",
           [=](FieldLikelihood& self, const Input<double>& field) {
             double energy = 0;
             auto gradient = computed(cells(self), [&](View<double> target) {
               energy = self.evaluate(view(field), target).value;
             });
             return py::make_tuple(energy, gradient);
           })
      .def("apply_fisher",
           [=](FieldLikelihood& self, const Input<double>& field) {
             return computed(cells(self),
                             [&](View<double> target) { self.apply_fisher(view(field), target); });
           })
      .def("fisher_matrix",
           [=](FieldLikelihood& self) {
             const auto row = [&](ConstView<double> unit, View<double> image) {
               self.apply_fisher(unit, image);
             };
             return computed(cells(self) * cells(self),
                             [&](View<double> target) { write_out(row, cells(self), target); });
           })
      .def("residuals", [](FieldLikelihood& self, const Input<double>& field) {
        return computed(self.residual_count(),
                        [&](View<double> target) { self.write_residuals(view(field), target); });
      });
}

void bind_solver(py::module_& module) {
  py::class_<Reduction>(module, "Reduction")
      .def_readonly("outcome", &Reduction::outcome)
      .def_readonly("iterations", &Reduction::iterations)
      .def_readonly("gain", &Reduction::gain);
  const auto point = py::arg("x").noconvert();
  py::class_<LatentSolver>(module, "LatentSolver")
      .def(py::init<FieldLikelihood&, const CellLink&>(), py::keep_alive<1, 2>(),
           py::keep_alive<1, 3>())
      .def("set_prior",
           [](LatentSolver& self, const Input<double>& power, const Input<double>& strengths) {
             run_released([&] { self.posterior().set_prior(view(power), view(strengths)); });
           })
      .def("set_offset",
           [](LatentSolver& self, const Input<double>& offset, const Input<double>& tilt) {
             self.posterior().set_offset(view(offset), view(tilt));
           })
      .def("perturb",
           [](LatentSolver& self, std::uint64_t seed, std::uint64_t draw, double sign) {
             run_released([&] { self.posterior().perturb(seed, draw, sign); });
           })
      .def("evaluate",
           [](LatentSolver& self, const Input<double>& x) {
             double energy = 0;
             auto gradient = computed(self.posterior().size(), [&](View<double> target) {
               energy = self.posterior().evaluate(view(x), 0, target).energy;
             });
             return py::make_tuple(energy, gradient);
           })
      .def("linearize",
           [](LatentSolver& self, const Input<double>& x, double share) {
             run_released([&] { self.posterior().linearize(view(x), share); });
           })
      .def("apply_curvature",
           [](LatentSolver& self, const Input<double>& x) {
             require(view(x).size() == self.posterior().size(), "each mode needs one value");
             return computed(view(x).size(), [&](View<double> target) {
               self.posterior().apply_curvature(view(x), target);
             });
           })
      .def("probe_information",
           [](LatentSolver& self) {
             return computed(self.posterior().size(), [&](View<double> target) {
               self.posterior().probe_information(target);
             });
           })
      .def("draw_score",
           [](LatentSolver& self, std::uint64_t seed, std::uint64_t draw) {
             return computed(self.posterior().size(), [&](View<double> target) {
               self.posterior().draw_score(seed, draw, target);
             });
           })
      .def(
          "minimize",
          [](LatentSolver& self, Output<double>& x, double tol, size_t most) {
            return run_released([&, at = writable(x)]() -> SolveReport {
              return self.minimize(at, {tol, most, {}});
            });
          },
          point, py::arg("tol"), py::arg("max_iterations"))
      .def(
          "descend",
          [](LatentSolver& self, Output<double>& x, double gain, size_t most, size_t patience) {
            return run_released(
                [&, at = writable(x)] { return self.descend(at, {gain, most, patience}); });
          },
          point, py::arg("gain"), py::arg("max_iterations"), py::arg("patience"))
      .def(
          "solve",
          [](LatentSolver& self, const Input<double>& target, Output<double>& x, double gain,
             size_t most, size_t patience) {
            return run_released([&, at = writable(x)] {
              return self.solve(view(target), at, {gain, most, patience});
            });
          },
          py::arg("right_hand_side"), point, py::arg("gain"), py::arg("max_iterations"),
          py::arg("patience"))
      .def("transforms", [](LatentSolver& self) { return self.posterior().transforms(); });
}

}  // namespace

void bind_latent(py::module_& module) {
  py::enum_<LinkKind>(module, "LinkKind")
      .value("identity", LinkKind::kIdentity)
      .value("exp", LinkKind::kExp)
      .value("softplus", LinkKind::kSoftplus)
      .value("tanh", LinkKind::kTanh);
  py::class_<CellLink>(module, "CellLink").def("evaluate", evaluate_link);
  py::class_<BuiltInLink, CellLink>(module, "BuiltInLink").def(py::init<LinkKind>());
  py::class_<CallbackLink, CellLink>(module, "CallbackLink").def(py::init<py::function>());
  bind_likelihood(module);
  bind_solver(module);
}

}  // namespace fieldwright::bindings
