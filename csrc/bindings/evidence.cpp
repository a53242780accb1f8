#include "estimation/evidence.hpp"

#include "bindings/bindings.hpp"

namespace fieldwright::bindings {

void bind_evidence(py::module_& module) {
  module.def("log_evidence", [](Model& model, double tol, std::uint64_t seed) {
    const LogEvidence found = run_released([&] { return log_evidence(model, tol, seed); });
    return std::tuple(found.value, found.error, found.annealed, found.warning);
  });
}

}  // namespace fieldwright::bindings
