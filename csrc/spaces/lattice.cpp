#include "spaces/lattice.hpp"

#include <algorithm>
#include <numbers>

#include "base/errors.hpp"

namespace fieldwright {

Lattice::Lattice(const Grid& grid, const std::vector<size_t>& leading) : shape_(grid.shape()) {
  grid.require_undistributed("Edges");
  const std::array<size_t, 3> lowest_waves{grid.table_row(1, 0), grid.table_row(0, 1), 1};
  for (size_t axis = 0, given = 0; axis < 3; ++axis) {
    if (shape_[axis] == 1) continue;
    const double k = grid.wavenumbers()[grid.entry_shells()[lowest_waves[axis]]];
    gains_[axis] = k * static_cast<double>(shape_[axis]) / (2 * std::numbers::pi);
    if (leading.empty()) continue;
    require(given < leading.size() && leading[given] < shape_[axis],
            "each axis needs its leading cells");
    leading_[axis] = leading[given++];
  }
  require(size() > 1, "Edges needs a grid of two cells or more.");
  spacing_ = 1 / std::ranges::max(gains_);
  for (double& gain : gains_) gain *= spacing_;
}

void Lattice::turn(const Team& team, const std::array<size_t, 3>& by, ConstView<double> input,
                   View<double> output) const {
  const size_t length = shape_[2];
  team.for_size(size()).for_tasks(shape_[0], [&](size_t plane, size_t) {
    for (size_t row = 0; row < shape_[1]; ++row) {
      const double* from = &input[(plane * shape_[1] + row) * length];
      const size_t to = (plane + by[0]) % shape_[0] * shape_[1] + (row + by[1]) % shape_[1];
      std::rotate_copy(from, from + (length - by[2]), from + length, &output[to * length]);
    }
  });
}

void Lattice::from_grid(const Team& team, ConstView<double> input, View<double> output) const {
  turn(team, leading_, input, output);
}

void Lattice::to_grid(const Team& team, ConstView<double> input, View<double> output) const {
  turn(team, {shape_[0] - leading_[0], shape_[1] - leading_[1], shape_[2] - leading_[2]}, input,
       output);
}

}  // namespace fieldwright
