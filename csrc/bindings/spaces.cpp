#include <pybind11/complex.h>

#include "base/errors.hpp"
#include "bindings/bindings.hpp"
#include "spaces/grid.hpp"
#include "spaces/spectra.hpp"
#include "spaces/sphere.hpp"

namespace fieldwright::bindings {

void bind_spaces(py::module_& module) {
  py::class_<Space>(module, "Space")
      .def("wavenumbers", [](const Space& space) { return to_array(space.wavenumbers()); })
      .def("multiplicities", [](const Space& space) { return to_array(space.multiplicities()); })
      .def("synthesize",
           [](const Space& space, const Input<double>& modes, size_t threads) {
             require(view(modes).size() == space.mode_count(), "each mode needs one value");
             return computed(space.field_size(), [&](View<double> target) {
               space.make_transform(Threads(threads))->synthesize(view(modes), target);
             });
           })
      .def("draw_field",
           [](const Space& space, const Input<double>& power, std::uint64_t seed, size_t threads) {
             return computed(space.field_size(), [&](View<double> target) {
               draw_field(space, Threads(threads), view(power), seed, target);
             });
           })
      .def("measure_power", [](const Space& space, const Input<double>& field, size_t threads) {
        return computed(space.wavenumbers().size(), [&](View<double> target) {
          measure_power(space, Threads(threads), view(field), target);
        });
      });

  py::class_<Grid, Space>(module, "Grid")
      .def(py::init([](const std::vector<size_t>& shape, const std::vector<double>& box) {
        return run_released([&] { return std::make_unique<Grid>(shape, box); });
      }));

  py::class_<Sphere, Space>(module, "Sphere")
      .def(py::init([](size_t nside, size_t lmax) {
        return run_released([&] { return std::make_unique<Sphere>(nside, lmax); });
      }))
      .def("colatitudes", [](const Sphere& sphere) { return to_array(sphere.colatitudes()); })
      .def("modes_to_alm", [](const Sphere& sphere, const Input<double>& modes) {
        auto alm = new_array<std::complex<double>>(sphere.alm_count());
        sphere.modes_to_alm(view(modes), writable(alm));
        return alm;
      });
}

}  // namespace fieldwright::bindings
