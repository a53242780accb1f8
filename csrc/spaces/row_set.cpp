#include "spaces/row_set.hpp"

namespace fieldwright {

RowSet::RowSet(const Grid& grid, FunctionRef<bool(size_t)> is_member) : rows_(grid.row_count(), 0) {
  std::vector<double> used(grid.shape()[0], 0.0);
  for (size_t row = 0; row < rows_.size(); ++row) {
    if (!is_member(row)) continue;
    rows_[row] = 1;
    used[grid.slab().first + row / grid.shape()[1]] = 1;
  }
  grid.team().sum(used);
  for (const double each : used) planes_.push_back(each > 0 ? 1 : 0);
}

}  // namespace fieldwright
