// Cholesky factors of small matrices of one size, with one matrix in each lane of a pack.
#pragma once

#include "base/buffer.hpp"
#include "base/simd.hpp"

namespace fieldwright {

// For the covariance of a signal plus noise whose conditional variances are about 1. Where rounding
// makes one much smaller, that variable is taken as independent of the others.
class LaneCholesky {
 public:
  static constexpr size_t kPanel = 4;  // sizes are multiples of this

  // Makes room. What it held is lost.
  void resize(size_t size);

  // Of the lower triangle.
  Pack& at(size_t row, size_t column) {
    return panel(row - row % kPanel)[column * kPanel + row % kPanel];
  }

  // Turns kPanel rows, from `first`, into those of the factor L. All rows above must be so already.
  void factorise_panel(size_t first);

  // Those rows of L⁻¹: the entry of row first + i is at [column × kPanel + i], up to the diagonal.
  const Pack* invert_panel(size_t first);

 private:
  Pack* panel(size_t first) { return &lower_[first * (first + kPanel) / 2]; }

  Array<Pack> lower_;  // [panel][column][row in the panel]; the factor's diagonal is inverted
  Array<Pack> inverse_;
};

}  // namespace fieldwright
