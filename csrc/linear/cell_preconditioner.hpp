// An approximate inverse of 1 + W^½ S W^½, for weights W on a grid's cells.
#pragma once

#include "linear/filled_cells.hpp"

namespace fieldwright {

// M⁻¹ = a + d (1 + w̄ S)⁻¹ d, with a typical weight w̄. In each cell a and d are chosen so that M⁻¹
// would equal 1 / (1 + W s) at two values s of the spectrum. It is exact for uniform weights and
// for a white prior. A preconditioner need not be precise, so a and d are floats.
//
// A strong signal's long waves leak through every edge of d, so there it plans for FilledCells.
struct CellPreconditioner {
  CellPreconditioner(const Grid& grid, const Stretches& stretches, ConstView<double> root_weight,
                     ConstView<double> covariance, const Team& team, bool may_fill = false);

  std::optional<FillPlan> fill;  // if set, FilledCells takes the place of a and d

  Array<float> direct;   // a
  Array<float> balance;  // d
  Buffer inverse;        // the table of (1 + w̄ S)⁻¹
  bool exact = false;
  double least_eigenvalue = 0;
  double largest_weight = 0;
  double largest_variance = 0;
};

}  // namespace fieldwright
