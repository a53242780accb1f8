#include "capi/shear.hpp"

#include <utility>

#include "capi/arguments.hpp"
#include "capi/spaces.hpp"

using namespace fieldwright;
using namespace fieldwright::capi;

std::unique_ptr<Operator> ShearGeometry::make_operator() const {
  return std::make_unique<ThroughModes>(positions ? make_shear(*space, *positions)
                                                  : make_shear(*space));
}

fw_status fw_shear_create(const fw_space* space, const double* positions, size_t coordinates,
                          const fw_options* options, fw_shear** shear) {
  return guarded([&] {
    const Space& own = undistributed(*pointee(space, "space").space, "fw_shear_create");
    create(shear, [&] {
      auto geometry = std::make_shared<ShearGeometry>();
      geometry->space = space->space;
      require(positions != nullptr || coordinates == 0, "positions is NULL, but has a length.");
      require_memory(positions == nullptr ? 6 * static_cast<double>(own.field_size())
                                          : 40 * static_cast<double>(own.mode_count()) +
                                                4 * static_cast<double>(coordinates),
                     "The shear");
      auto made = std::make_unique<fw_shear>(Settings(options));
      made->run([&] {
        if (positions != nullptr) {
          geometry->positions =
              std::make_unique<ShearPositions>(own, any_array(positions, coordinates, "positions"));
        }
        made->own = geometry->make_operator();
      });
      made->geometry = std::move(geometry);
      return made;
    });
  });
}

void fw_shear_destroy(fw_shear* shear) { delete shear; }

fw_status fw_shear_apply(fw_shear* shear, const double* field, size_t cells, double* values,
                         size_t value_count) {
  return guarded([&] {
    const Operator& map = *pointee(shear, "shear").own;
    const auto source = array(field, cells, map.inputs(), "field");
    const auto target = array(values, value_count, map.outputs(), "values");
    shear->run([&] { map.apply(shear->settings().threads(), source, target); });
  });
}

fw_status fw_shear_adjoint(fw_shear* shear, const double* values, size_t value_count, double* field,
                           size_t cells) {
  return guarded([&] {
    const Operator& map = *pointee(shear, "shear").own;
    const auto source = array(values, value_count, map.outputs(), "values");
    const auto target = array(field, cells, map.inputs(), "field");
    shear->run([&] { map.apply_adjoint(shear->settings().threads(), source, target); });
  });
}
