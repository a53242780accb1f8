#include "bindings/bindings.hpp"
#include "responses/lines_of_sight.hpp"
#include "responses/parallel_beam.hpp"

namespace fieldwright::bindings {

namespace {

std::unique_ptr<Operator> parallel_beam(size_t slices, std::array<size_t, 2> shape,
                                        std::array<double, 2> centre, size_t detectors, double axis,
                                        double cell_size, const Input<double>& angles) {
  return run_released([&] {
    return make_parallel_beam({slices, shape, centre, detectors, axis, cell_size}, view(angles));
  });
}

std::unique_ptr<Operator> lines_of_sight(const std::array<size_t, 3>& shape,
                                         const Input<double>& starts, const Input<double>& ends,
                                         const Input<double>& lengths) {
  return run_released([&] {
    return std::make_unique<LinesOfSight>(shape, view(starts), view(ends), view(lengths));
  });
}

}  // namespace

void bind_tomography(py::module_& module) {
  module.def("parallel_beam", parallel_beam);
  module.def("lines_of_sight", lines_of_sight);
}

}  // namespace fieldwright::bindings
