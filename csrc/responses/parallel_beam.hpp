#pragma once

#include <array>
#include <memory>

#include "responses/operator.hpp"

namespace fieldwright {

// At angle θ, the cell x columns and y rows from `centre` is seen at detector
// axis + x cos θ - y sin θ. Detectors are one cell apart.
struct BeamGeometry {
  size_t slices;
  std::array<size_t, 2> shape;   // rows and columns
  std::array<double, 2> centre;  // of rotation, as a row and a column
  size_t detectors;
  double axis;  // the detector that sees the centre, which need not be a whole number
  double cell_size;
};

// Parallel projections, from (slice, row, column) to (slice, detector, angle), by Joseph's method:
// a ray takes one linearly interpolated value from each row, or each column if it is nearer to
// running along the rows. Angles are in radians. The operator holds work space.
std::unique_ptr<Operator> make_parallel_beam(const BeamGeometry& geometry,
                                             ConstView<double> angles);

}  // namespace fieldwright
