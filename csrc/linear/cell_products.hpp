// Products with 1 + W^½ S W^½ and its preconditioner, each of which is one convolution.
#pragma once

#include <vector>

#include "linear/cell_preconditioner.hpp"
#include "solvers/linear_system.hpp"
#include "spaces/grid_transform.hpp"

namespace fieldwright {

// It refers to all that it is given.
template <typename Real>
class CellProducts final : public Products<Real> {
 public:
  struct Factors {
    // W^½ in units of the root of `weight_unit`: doubles as a field, and floats as a vector.
    ConstView<Real> root_weight;
    ConstView<Real> covariance;  // the table of S × weight_unit
    ConstView<Real> inverse;     // the preconditioner's table
    double weight_unit;          // keeps floats in their range
  };

  CellProducts(GridTransform& transform, const Stretches& stretches,
               const CellPreconditioner& preconditioner, const Factors& factors, const Team& team);

  Product apply(ConstView<Real> direction, View<Real> product) override;
  double precondition(ConstView<Real> residual, View<Real> result) override;

 private:
  // output = (direct + factor × table × factor) input, with factor(part, i) and direct(part, i).
  template <typename Factor, typename Direct>
  FilterSums convolve(ConstView<Real> table, const Factor& factor, const Direct& direct,
                      ConstView<Real> input, View<Real> output);

  GridTransform& transform_;
  const Stretches& stretches_;
  const CellPreconditioner& preconditioner_;
  Factors factors_;
  Team team_;
  std::optional<FilledCells<Real>> filled_;  // made at its first use
  std::vector<double> row_sums_;
};

}  // namespace fieldwright
