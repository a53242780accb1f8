#include <algorithm>
#include <utility>

#include "base/errors.hpp"
#include "bindings/bindings.hpp"
#include "responses/cropped.hpp"
#include "responses/mode_filter.hpp"
#include "responses/operator_check.hpp"
#include "responses/shear.hpp"
#include "responses/sparse_matrix.hpp"
#include "responses/survey_window.hpp"

namespace fieldwright::bindings {

namespace {

// A user's operator. It gets a copy of its input, so it may keep or change that.
class CallbackOperator final : public Operator {
 public:
  CallbackOperator(size_t rows, size_t columns, py::function forward, py::function adjoint,
                   bool needs_check)
      : Operator(rows, columns),
        forward_(std::move(forward)),
        adjoint_(std::move(adjoint)),
        needs_check_(needs_check) {}

  bool needs_check() const override { return needs_check_; }

  void apply(const Team& /*threads*/, ConstView<double> input, View<double> output) const override {
    call(forward_, input, output);
  }

  void apply_adjoint(const Team& /*threads*/, ConstView<double> input,
                     View<double> output) const override {
    call(adjoint_, input, output);
  }

 private:
  static void call(const py::function& function, ConstView<double> input, View<double> output) {
    const py::gil_scoped_acquire acquire;
    const auto result = function(to_array(input)).cast<Input<double>>();
    require(view(result).size() == output.size(),
            "an operator returned a vector that does not fit its shape");
    std::ranges::copy(view(result), output.begin());
  }

  py::function forward_;
  py::function adjoint_;
  bool needs_check_;
};

Output<double> apply_operator(const Operator& map, const Input<double>& input, bool adjoint) {
  require(view(input).size() == (adjoint ? map.outputs() : map.inputs()),
          "the vector does not fit the operator's shape");
  return computed(adjoint ? map.inputs() : map.outputs(), [&](View<double> target) {
    if (adjoint) {
      map.apply_adjoint(Team(), view(input), target);
    } else {
      map.apply(Team(), view(input), target);
    }
  });
}

Output<double> apply_filter(const ModeFilter& filter, const Input<double>& input, bool adjoint) {
  return computed(filter.space().field_size(), [&](View<double> target) {
    FieldFilter(filter, Team()).apply(view(input), target, adjoint);
  });
}

Output<double> window_of_cells(const Input<double>& completeness,
                               const std::array<double, 9>& rotation,
                               const Input<double>& selection, std::array<double, 2> distances,
                               const std::array<size_t, 3>& shape,
                               const std::array<double, 3>& origin,
                               const std::array<double, 3>& cell_size,
                               const Input<std::uint8_t>& occupied, size_t threads) {
  return computed(view(occupied).size(), [&](View<double> target) {
    average_window({view(completeness), rotation, view(selection), distances[0], distances[1]},
                   {shape, origin, cell_size}, view(occupied), Team(threads), target);
  });
}

void bind_shear(py::module_& module) {
  py::class_<ShearPositions>(module, "ShearPositions")
      .def(py::init([](const Space& space, const Input<double>& positions) {
        return run_released(
            [&] { return std::make_unique<ShearPositions>(space, view(positions)); });
      }));
  py::class_<ThroughModes, Operator>(module, "Shear")
      .def(py::init([](const Space& space, std::array<size_t, 2> shown, bool iterated) {
             return run_released([&] {
               return std::make_unique<ThroughModes>(make_shear(space, shown), iterated);
             });
           }),
           py::keep_alive<1, 2>())
      .def(py::init([](const Space& space, const ShearPositions& positions) {
             return std::make_unique<ThroughModes>(make_shear(space, positions));
           }),
           py::keep_alive<1, 2>(), py::keep_alive<1, 3>())
      .def("apply_to_modes",
           [](const ThroughModes& shear, const Input<double>& input, bool adjoint, size_t threads) {
             const ModeOperator& map = shear.inner();
             require(view(input).size() == (adjoint ? map.outputs() : map.inputs()),
                     "the vector does not fit the shear's shape");
             return computed(adjoint ? map.inputs() : map.outputs(), [&](View<double> target) {
               (map.*(adjoint ? &Operator::apply_adjoint : &Operator::apply))(Team(threads),
                                                                              view(input), target);
             });
           });
}

}  // namespace

void bind_responses(py::module_& module) {
  py::class_<Operator>(module, "Operator")
      .def("apply", apply_operator)
      .def("check",
           [](const Operator& map, const std::string& name, bool covariance, double tol) {
             return run_released(
                 [&] { return check_operator(map, name.c_str(), covariance, tol, Team()); });
           })
      .def(
          "make_gram",
          [](const Operator& map, const Input<double>& root_weight) {
            require(view(root_weight).size() == map.outputs(), "each datum needs one weight");
            return run_released([&] { return map.make_gram(Team(), view(root_weight)); });
          },
          py::keep_alive<0, 1>());
  py::class_<CallbackOperator, Operator>(module, "CallbackOperator")
      .def(py::init<size_t, size_t, py::function, py::function, bool>());
  py::class_<SparseMatrix, Operator>(module, "SparseMatrix")
      .def(py::init([](size_t inputs, const Input<std::int64_t>& row_starts,
                       const Input<std::int64_t>& columns, const Input<double>& values) {
        return std::make_unique<SparseMatrix>(inputs, view(row_starts), view(columns),
                                              view(values));
      }));

  py::class_<Cropped, Operator>(module, "Cropped")
      .def(py::init<const Operator&, const std::vector<size_t>&, const std::vector<size_t>&>(),
           py::keep_alive<1, 2>());

  py::class_<ModeFilter>(module, "ModeFilter").def("apply", apply_filter);
  py::class_<TableFilter, ModeFilter>(module, "TableFilter")
      .def(py::init([](const Space& space, const Input<double>& gains) {
             return run_released([&] { return std::make_unique<TableFilter>(space, view(gains)); });
           }),
           py::keep_alive<1, 2>());
  py::class_<KernelFilter, ModeFilter>(module, "KernelFilter")
      .def(
          py::init([](const Grid& grid, const Input<double>& kernel) {
            return run_released([&] { return std::make_unique<KernelFilter>(grid, view(kernel)); });
          }),
          py::keep_alive<1, 2>());

  bind_shear(module);
  module.def("average_window", window_of_cells);
}

}  // namespace fieldwright::bindings
