#include "responses/redshift_space.hpp"

#include "base/errors.hpp"
#include "bindings/bindings.hpp"
#include "responses/seen_sources.hpp"

namespace fieldwright::bindings {

namespace {

// Tables run over this range of distances.
using Range = std::array<double, 2>;

std::unique_ptr<Operator> growth(const Grid& grid, const std::array<double, 3>& origin,
                                 const std::array<double, 3>& cell_size, Range range,
                                 const Input<double>& factors) {
  return run_released([&] {
    return std::make_unique<Growth>(grid, Placement{origin, cell_size},
                                    RadialTable{range[0], range[1], view(factors)});
  });
}

std::unique_ptr<Operator> axial(const Grid& grid, double beta, const Input<double>& damping,
                                const Input<double>& squared_cosines) {
  return make_axial_redshift_space(grid, beta, view(damping), view(squared_cosines));
}

std::unique_ptr<Operator> radial(const Grid& grid, const std::array<double, 3>& origin,
                                 const std::array<double, 3>& cell_size, Range range,
                                 const Input<double>& density_growth,
                                 const Input<double>& velocity_growth, const Input<double>& slope,
                                 double beta, double dispersion, bool observer_moves) {
  const auto table = [=](const Input<double>& values) {
    return RadialTable{range[0], range[1], view(values)};
  };
  const RadialDistortion distortion{
      {origin, cell_size}, table(density_growth), table(velocity_growth), table(slope),
      dispersion,          observer_moves};
  return run_released([&] { return make_radial_redshift_space(grid, beta, distortion); });
}

std::unique_ptr<Operator> seen_sources(const Operator& inner, const Input<double>& shares) {
  const RedshiftSpace* distortion = as_redshift_space(&inner);
  require(distortion != nullptr, "only a distortion has sources");
  return std::make_unique<SeenSources>(*distortion, view(shares));
}

}  // namespace

void bind_redshift_space(py::module_& module) {
  module.def("seen_sources", seen_sources, py::keep_alive<0, 1>());
  module.def("growth", growth, py::keep_alive<0, 1>());
  module.def("axial_redshift_space", axial, py::keep_alive<0, 1>());
  module.def("radial_redshift_space", radial, py::keep_alive<0, 1>());
}

}  // namespace fieldwright::bindings
