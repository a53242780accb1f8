// The bindings only convert arguments, release the GIL and call the core.
#pragma once

#include <pybind11/complex.h>
#include <pybind11/functional.h>
#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include <optional>

#include "base/interrupt.hpp"
#include "base/view.hpp"
#include "solvers/conjugate_gradient.hpp"
#include "spaces/correlations.hpp"

namespace fieldwright::bindings {

namespace py = pybind11;

// Converted to this type and to C order if need be.
template <typename T>
using Input = py::array_t<T, py::array::c_style | py::array::forcecast>;

template <typename T>
using Output = py::array_t<T, py::array::c_style>;

template <typename T>
ConstView<T> view(const Input<T>& array) {
  return {array.data(), static_cast<size_t>(array.size())};
}

template <typename T>
View<T> writable(Output<T>& array) {
  return {array.mutable_data(), static_cast<size_t>(array.size())};
}

// For the core to refer to: it is the caller's own array, and never a converted copy.
inline ConstView<double> borrow(const Output<double>& array) {
  return {array.data(), static_cast<size_t>(array.size())};
}

template <typename T = double>
Output<T> new_array(size_t size) {
  return Output<T>(static_cast<py::ssize_t>(size));
}

inline Output<double> to_array(ConstView<double> values) {
  return Output<double>(static_cast<py::ssize_t>(values.size()), values.data());
}

inline std::map<std::string, Output<double>> to_arrays(
    const std::map<std::string, std::vector<double>>& record) {
  std::map<std::string, Output<double>> arrays;
  for (const auto& [name, values] : record) arrays.emplace(name, to_array(values));
  return arrays;
}

// Runs `work` without the GIL, and lets Ctrl-C stop it.
template <typename Work>
auto run_released(const Work& work) {
  const auto check_signals = [] {
    const py::gil_scoped_acquire acquire;
    if (PyErr_CheckSignals() != 0) throw py::error_already_set();
  };
  const InterruptScope scope(check_signals);
  const py::gil_scoped_release release;
  return work();
}

// A new array, filled by `work` without the GIL.
template <typename Work>
Output<double> computed(size_t size, const Work& work) {
  auto array = new_array(size);
  run_released([&, target = writable(array)] { work(target); });
  return array;
}

using Monitor = std::optional<py::function>;

// The monitor is called now and then, with the GIL. It must outlive the options.
inline SolveOptions solve_options(double tol, size_t max_iterations, const Monitor& monitor) {
  if (!monitor) return {tol, max_iterations, {}};
  auto call = [&function = *monitor, due = InterruptScope::Clock::now()](double excess) mutable {
    if (InterruptScope::Clock::now() < due) return;
    const py::gil_scoped_acquire acquire;
    function(excess);
    due = InterruptScope::Clock::now() + InterruptScope::kInterval;
  };
  return {tol, max_iterations, call};
}

void bind_ranks(py::module_& module);
void bind_spaces(py::module_& module);
void bind_responses(py::module_& module);
void bind_radio(py::module_& module);
void bind_tomography(py::module_& module);
void bind_redshift_space(py::module_& module);
void bind_model(py::module_& module);
void bind_linear(py::module_& module);
void bind_posterior(py::module_& module);
void bind_fit(py::module_& module);
void bind_estimation(py::module_& module);
void bind_searches(py::module_& module);
void bind_edges(py::module_& module);
void bind_evidence(py::module_& module);
void bind_variance(py::module_& module);
void bind_sampling(py::module_& module);
void bind_joint(py::module_& module);
void bind_masks(py::module_& module);

}  // namespace fieldwright::bindings
