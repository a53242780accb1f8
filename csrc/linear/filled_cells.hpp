// A preconditioner of 1 + W^½ S W^½ that fills the gaps in the residual before it is filtered.
//
// Let w̄ be the largest weight, and give each cell a made-up datum z of the weight that it lacks.
// The inverse's quadratic form is the least over z of the form for those even data, which is a
// convolution, plus the misfit of z to the real data. Any other z overestimates it. So with z
// interpolated from the residual, no eigenvalue of the preconditioned matrix is below 1, and long
// waves meet no edge. This is the fictitious space of Nepomnyaschikh (1991).
#pragma once

#include <optional>
#include <vector>

#include "linear/pyramid.hpp"
#include "linear/stretches.hpp"
#include "spaces/grid_transform.hpp"

namespace fieldwright {

struct FillPlan {
  GridShape shape;
  Partition slabs;
  double weight;       // w̄
  double cell_signal;  // w̄ S at the scale of a cell
  std::vector<PyramidLevel> levels;
};

// Nothing unless linear interpolation suits this spectrum. If the weights that are not zero are
// `alike`, it need not follow the spectrum's fall.
std::optional<FillPlan> plan_fill(const Grid& grid, ConstView<double> covariance, double weight,
                                  bool alike);

// It refers to all that it is given.
template <typename Real>
class FilledCells {
 public:
  // `root_weight` times `unit` is (W / w̄)^½: doubles as a field, and floats as a vector. `inverse`
  // is the table of (1 + w̄ S)⁻¹.
  FilledCells(GridTransform& transform, const Stretches& stretches, const FillPlan& plan,
              ConstView<Real> root_weight, double unit, ConstView<Real> inverse, const Team& team);

  // result = M⁻¹ residual. Returns their inner product.
  double apply(ConstView<Real> residual, View<Real> result);

 private:
  // Calls body(i, place in the vectors, its Cell) for the cells first + i that are in the stretch,
  // and returns the sum of the results.
  template <typename Body>
  double for_stretch(size_t row, size_t first, size_t count, const Body& body) const;

  // Makes value(place in the vectors, its Cell) the pyramid's input.
  template <typename Value>
  void take_seen(const Value& value);

  GridTransform& transform_;
  Team team_;
  const Stretches& stretches_;
  ConstView<Real> root_weight_;
  Real unit_;
  Real signal_;
  ConstView<Real> inverse_;
  Pyramid<Real> pyramid_;
  std::vector<double> row_sums_;
};

}  // namespace fieldwright
