#include "bindings/bindings.hpp"

namespace fieldwright::bindings {

void bind_radio(py::module_& /*module*/) {}

}  // namespace fieldwright::bindings
