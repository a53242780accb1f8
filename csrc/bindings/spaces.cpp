#include <pybind11/complex.h>

#include "bindings/bindings.hpp"
#include "spaces/grid.hpp"
#include "spaces/spectra.hpp"
#include "spaces/sphere.hpp"

namespace fieldwright::bindings {

void bind_spaces(py::module_& module) {
  py::class_<Space>(module, "Space")
      .def("wavenumbers", [](const Space& space) { return to_array(space.wavenumbers()); })
      .def("multiplicities", [](const Space& space) { return to_array(space.multiplicities()); })
      .def("draw_field",
           [](const Space& space, const Input<double>& power, std::uint64_t seed, size_t threads) {
             auto field = new_array(space.field_size());
             run_released([&, target = writable(field)] {
               draw_field(space, Threads(threads), view(power), seed, target);
             });
             return field;
           })
      .def("measure_power", [](const Space& space, const Input<double>& field, size_t threads) {
        auto power = new_array(space.wavenumbers().size());
        run_released([&, target = writable(power)] {
          measure_power(space, Threads(threads), view(field), target);
        });
        return power;
      });

  py::class_<Grid, Space>(module, "Grid")
      .def(py::init([](const std::vector<size_t>& shape, const std::vector<double>& box) {
        return run_released([&] { return std::make_unique<Grid>(shape, box); });
      }));

  py::class_<Sphere, Space>(module, "Sphere")
      .def(py::init([](size_t nside, size_t lmax) {
        return run_released([&] { return std::make_unique<Sphere>(nside, lmax); });
      }))
      .def("modes_to_alm", [](const Sphere& sphere, const Input<double>& modes) {
        auto alm = new_array<std::complex<double>>(sphere.alm_count());
        sphere.modes_to_alm(view(modes), writable(alm));
        return alm;
      });
}

}  // namespace fieldwright::bindings
