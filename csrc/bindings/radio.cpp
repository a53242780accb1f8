#include "bindings/bindings.hpp"
#include "responses/interferometer.hpp"

namespace fieldwright::bindings {

void bind_radio(py::module_& module) {
  py::class_<UvCoverage>(module, "UvCoverage")
      .def(py::init(
          [](std::array<size_t, 2> shape, const Input<double>& down, const Input<double>& along) {
            return run_released(
                [&] { return std::make_unique<UvCoverage>(shape, view(down), view(along)); });
          }));
  py::class_<Interferometer, Operator>(module, "Interferometer")
      .def(py::init<const UvCoverage&>(), py::keep_alive<1, 2>());
}

}  // namespace fieldwright::bindings
