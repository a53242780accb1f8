#include "base/errors.hpp"
#include "base/ranks.hpp"
#include "bindings/bindings.hpp"
#include "spaces/grid.hpp"
#include "spaces/healpix.hpp"
#include "spaces/spectra.hpp"
#include "spaces/sphere.hpp"

namespace fieldwright::bindings {

namespace {

// Of a method that takes `taken` numbers for each pixel, and gives `given`.
template <typename In, typename Out>
auto for_pixels(void (Healpix::*method)(ConstView<In>, View<Out>) const, size_t taken,
                size_t given) {
  return [=](const Healpix& map, const Input<In>& input) {
    auto output = new_array<Out>(view(input).size() / taken * given);
    run_released([&, target = writable(output)] { (map.*method)(view(input), target); });
    return output;
  };
}

}  // namespace

void bind_spaces(py::module_& module) {
  py::class_<Healpix>(module, "Healpix")
      .def(py::init<Healpix::Index, bool>())
      .def("pixels_of", for_pixels(&Healpix::pixels_of, 3, 1))
      .def("centres", for_pixels(&Healpix::centres, 1, 3))
      .def("to_faces", for_pixels(&Healpix::to_faces, 1, 3))
      .def("from_faces", for_pixels(&Healpix::from_faces, 3, 1))
      .def("neighbours", for_pixels(&Healpix::neighbours, 1, 8))
      .def("to_ring", for_pixels(&Healpix::to_ring, 1, 1))
      .def("largest_radius", &Healpix::largest_radius);

  py::class_<Correlations>(module, "Correlations")
      .def(py::init<std::vector<Correlations::Matrix>>())
      .def("factors", &Correlations::factors)
      .def("apply", [](const Correlations& self, const Space& space, const Input<double>& modes) {
        require(view(modes).size() == space.mode_count(), "each mode needs one value");
        auto mixed = to_array(view(modes));
        self.apply(space, Team(1), writable(mixed));
        return mixed;
      });

  py::class_<Space>(module, "Space")
      .def("factorise_spectra",
           [](const Space& space, const Input<double>& spectra, std::optional<size_t> omitted) {
             FactoredSpectra found = factorise_spectra(space, view(spectra), omitted);
             return std::pair(to_array(found.power), std::move(found.correlations));
           })
      .def("wavenumbers", [](const Space& space) { return to_array(space.wavenumbers()); })
      .def("multiplicities", [](const Space& space) { return to_array(space.multiplicities()); })
      .def("mode_count", &Space::mode_count)
      .def("modes_to_slab",
           [](const Space& space, bool packed, const Input<double>& modes) {
             require(view(modes).size() == space.mode_count(), "each mode needs one value");
             return computed(space.slab_size(), [&](View<double> target) {
               space.modes_to_slab(packed, view(modes), target);
             });
           })
      .def("slab_to_modes",
           [](const Space& space, bool packed, const Input<double>& slab) {
             require(view(slab).size() == space.slab_size(), "each mode needs one value");
             return computed(space.mode_count(), [&](View<double> target) {
               space.slab_to_modes(packed, view(slab), target);
             });
           })
      .def("synthesize",
           [](const Space& space, const Input<double>& modes, size_t threads) {
             const size_t count = space.mode_count();
             const size_t cells = space.field_size();
             const size_t fields = space.ranks() ? 1 : view(modes).size() / count;
             require(view(modes).size() == fields * count, "each mode needs one value");
             return computed(fields * cells, [&](View<double> target) {
               const auto transform = space.make_transform(Team(threads));
               for (size_t i = 0; i < fields; ++i) {
                 transform->synthesize(view(modes).subspan(i * count, count),
                                       target.subspan(i * cells, cells));
               }
             });
           })
      .def("adjoint",
           [](const Space& space, const Input<double>& field, size_t threads) {
             require(view(field).size() == space.field_size(), "each cell needs one value");
             return computed(space.mode_count(), [&](View<double> target) {
               space.make_transform(Team(threads))->adjoint(view(field), target);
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
           [](const Space& space, const Input<double>& variances, const Correlations& correlations,
              std::uint64_t seed, size_t threads) {
             return computed(space.field_size(), [&](View<double> target) {
               draw_field(space, Team(threads), view(variances), seed, target, correlations);
             });
           })
      .def("measure_power", [](const Space& space, const Input<double>& field, size_t threads) {
        return computed(spectrum_count(space) * space.component_shells(), [&](View<double> target) {
          measure_power(space, Team(threads), view(field), target);
        });
      });

  py::class_<Grid, Space>(module, "Grid")
      .def(py::init([](const std::vector<size_t>& shape, const std::vector<double>& box) {
        return run_released([&] { return std::make_unique<Grid>(shape, box); });
      }))
      .def(py::init([](const std::vector<size_t>& shape, const std::vector<double>& box,
                       const std::shared_ptr<Ranks>& ranks, size_t own_length) {
        return run_released([&] { return std::make_unique<Grid>(shape, box, ranks, own_length); });
      }))
      .def("mode_block", [](const Grid& grid) {
        const auto [rows, cells] = grid.mode_block();
        return std::array{std::pair(rows.first, rows.end()), std::pair(cells.first, cells.end())};
      });

  py::class_<Sphere, Space>(module, "Sphere")
      .def(py::init([](size_t nside, size_t lmax, size_t components) {
        require(components >= 1 && components <= 3, "a sphere has one to three components");
        return run_released([&] {
          return std::make_unique<Sphere>(nside, lmax, false, static_cast<Stokes>(components));
        });
      }))
      .def("colatitudes", [](const Sphere& sphere) { return to_array(sphere.colatitudes()); })
      .def("modes_to_alm", [](const Sphere& sphere, const Input<double>& modes) {
        auto alm = new_array<std::complex<double>>(sphere.components() * sphere.alm_count());
        sphere.modes_to_alm(view(modes), writable(alm));
        return alm;
      });
}

}  // namespace fieldwright::bindings
