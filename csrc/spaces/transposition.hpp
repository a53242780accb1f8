// Where a grid's transform keeps the field between its passes, and the all-to-all that turns the
// planes of each rank into strips across all planes.
#pragma once

#include <vector>

#include "base/ranks.hpp"
#include "spaces/row_set.hpp"

namespace fieldwright {

inline constexpr size_t kLineBytes = 64;  // of a cache line

// The scratch array starts with this rank's block of modes in every plane, as [plane][row][cell].
// Each other rank's block in this rank's planes follows, with the strides that it has over there.
// So the passes write straight into the messages, and a single process has nothing to send.
template <typename Real>
class Transposition {
 public:
  struct Part {
    ModeBlock block;
    size_t padded_cells;  // in whole packs; the padding is always zero
    size_t row_stride;
    size_t plane_stride;
    size_t start;  // of the first plane of this rank's slab
  };

  explicit Transposition(const Grid& grid);

  size_t scratch_size() const { return size_; }

  // One for each rank.
  ConstView<Part> parts() const { return parts_; }
  const Part& own() const { return parts_[grid_.team().rank()]; }

  // Of each slab, only the planes from the first to the last that has any of the rows travel.
  void to_strips(const RowSet& rows, Real* scratch) const { exchange(rows, scratch, true); }
  void to_planes(const RowSet& rows, Real* scratch) const { exchange(rows, scratch, false); }

 private:
  void exchange(const RowSet& rows, Real* scratch, bool forward) const;

  const Grid& grid_;
  std::vector<Part> parts_;
  size_t size_ = 0;
};

}  // namespace fieldwright
