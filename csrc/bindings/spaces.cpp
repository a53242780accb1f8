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
             const size_t count = space.mode_count();
             const size_t cells = space.field_size();
             require(view(modes).size() % count == 0, "each mode needs one value");
             const size_t fields = view(modes).size() / count;
             return computed(fields * cells, [&](View<double> target) {
               const auto transform = space.make_transform(Team(threads));
               for (size_t i = 0; i < fields; ++i) {
                 transform->synthesize(view(modes).subspan(i * count, count),
                                       target.subspan(i * cells, cells));
               }
             });
           })
      .def("mode_shells",
           [](const Space& space) {
             auto shells = new_array<std::uint32_t>(space.mode_count());
             space.for_each_mode(Team(),
                                 [target = writable(shells), of = space.entry_shells()](
                                     size_t mode, size_t entry) { target[mode] = of[entry]; });
             return shells;
           })
      .def("analyze",
           [](const Space& space, const Input<double>& field, size_t threads) {
             require(view(field).size() == space.field_size(), "each cell needs one value");
             return computed(space.mode_count(), [&](View<double> target) {
               const Team workers(threads);
               space.analyze(workers, *space.make_transform(workers), view(field), target, false);
             });
           })
      .def("variance_table",
           [](const Space& space, const Input<double>& power) {
             return computed(space.entry_shells().size(), [&](View<double> target) {
               const auto variances = mode_variances(space, view(power));
               std::ranges::transform(space.entry_shells(), target.begin(),
                                      [&](size_t shell) { return variances[shell]; });
             });
           })
      .def("mode_table",
           [](const Space& space, const Input<double>& values) {
             require(view(values).size() == space.wavenumbers().size(),
                     "each shell needs one value");
             return computed(space.entry_shells().size(), [&](View<double> target) {
               std::ranges::transform(space.entry_shells(), target.begin(),
                                      [&](size_t shell) { return view(values)[shell]; });
             });
           })
      .def("draw_field",
           [](const Space& space, const Input<double>& variances, std::uint64_t seed,
              size_t threads) {
             return computed(space.field_size(), [&](View<double> target) {
               draw_field(space, Team(threads), view(variances), seed, target);
             });
           })
      .def("measure_power", [](const Space& space, const Input<double>& field, size_t threads) {
        return computed(space.wavenumbers().size(), [&](View<double> target) {
          measure_power(space, Team(threads), view(field), target);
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
