#include "base/vectors.hpp"
#include "bindings/bindings.hpp"
#include "posterior/despeckle.hpp"

namespace fieldwright::bindings {

namespace {

// The plain sums and then the alternating ones.
template <typename Real>
SquareSums<Real> halves(View<Real> sums) {
  return {sums.first(sums.size() / 2), sums.subspan(sums.size() / 2)};
}

}  // namespace

void bind_variance(py::module_& module) {
  py::class_<Coverage>(module, "Coverage")
      .def(py::init([](const Input<double>& weights) {
        Coverage made{Buffer(view(weights).size()), {}, false};
        std::ranges::copy(view(weights), made.weights.begin());
        return made;
      }))
      .def_static("linear",
                  [](const Model& model, const LinearModel& linear) {
                    return run_released([&] {
                      return linear_coverage(model.space(), linear.data(), model.team());
                    });
                  })
      .def_static("laplace", [](Posterior& posterior, Likelihood& likelihood,
                                const Input<double>& point) {
        return run_released([&] { return laplace_coverage(posterior, likelihood, view(point)); });
      });
  module.def(
      "add_squares",
      [](const Input<double>& field, std::uint64_t draw, Output<double>& sums, size_t threads) {
        run_released([&, target = halves(writable(sums))] {
          add_squares(view(field), draw, target, Team(threads));
        });
      },
      py::arg("field"), py::arg("draw"), py::arg("sums").noconvert(), py::arg("threads"));
  module.def(
      "add_explained_squares",
      [](const Space& space, const Input<double>& variances, const Correlations& correlations,
         const Input<double>& fluctuation, std::uint64_t seed, std::uint64_t draw,
         Output<double>& sums, size_t threads) {
        run_released([&, target = halves(writable(sums))] {
          add_explained_squares(space, view(variances), view(fluctuation), seed, draw, target,
                                Team(threads), correlations);
        });
      },
      py::arg("space"), py::arg("variances"), py::arg("correlations"), py::arg("fluctuation"),
      py::arg("seed"), py::arg("draw"), py::arg("sums").noconvert(), py::arg("threads"));
  // It empties the coverage.
  module.def("despeckle",
             [](const Space& space, const Input<double>& variances,
                const Correlations& correlations, Coverage& coverage, size_t count,
                const Input<double>& squares, const Input<double>& explained, size_t threads) {
               const DrawSums sums{count, halves(view(squares)), halves(view(explained))};
               return computed(space.field_size(), [&](View<double> target) {
                 despeckle(space, view(variances), std::exchange(coverage, {}), sums,
                           space.team(Team(threads)), target, correlations);
               });
             });
}

}  // namespace fieldwright::bindings
