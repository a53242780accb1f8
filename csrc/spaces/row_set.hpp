#pragma once

#include <cstdint>
#include <vector>

#include "base/function_ref.hpp"
#include "spaces/grid.hpp"

namespace fieldwright {

// The rows of a grid that take part in a transform. The rest are zero on input and skipped on
// output, which saves most of the work for a survey in a padded box.
class RowSet {
 public:
  RowSet(const Grid& grid, FunctionRef<bool(size_t row)> is_member);

  bool has_row(size_t row) const { return rows_[row] != 0; }          // of this rank's slab
  bool has_plane(size_t plane) const { return planes_[plane] != 0; }  // of the whole grid

 private:
  std::vector<std::uint8_t> rows_;
  std::vector<std::uint8_t> planes_;
};

}  // namespace fieldwright
