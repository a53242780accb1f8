#include "bindings/bindings.hpp"

namespace fieldwright::bindings {

void bind_tomography(py::module_& /*module*/) {}

}  // namespace fieldwright::bindings
