#include "spaces/grid_transform.hpp"

#include <algorithm>

namespace fieldwright {

GridTransform::GridTransform(const Grid& grid, const Team& team)
    : grid_(grid),
      team_(team),
      all_rows_(grid, [](size_t) { return true; }),
      scratch_(
          std::max(GridPasses<double>::scratch_size(grid), GridPasses<float>::scratch_size(grid))),
      passes_(grid, team, scratch_.data()) {}

void GridTransform::synthesize(ConstView<double> modes, View<double> field) {
  tally();
  passes_.synthesize(modes, all_rows_, field);
}

void GridTransform::adjoint(ConstView<double> field, View<double> modes) {
  tally();
  passes_.adjoint(field, all_rows_, modes);
}

}  // namespace fieldwright
