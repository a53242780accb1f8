// Responses from the density at one time and in real space to the density that a survey sees.
#pragma once

#include "base/buffer.hpp"
#include "responses/operator.hpp"
#include "spaces/grid.hpp"

namespace fieldwright {

// It maps a grid's cells to the same cells, and leaves a constant as it is, so it serves for δ and
// for 1 + δ. It need not keep a positive field positive. It refers to the grid.
class SurveyOperator : public Operator {
 public:
  explicit SurveyOperator(const Grid& grid)
      : Operator(grid.field_size(), grid.field_size()), grid_(grid) {}

  const Grid& grid() const { return grid_; }

 protected:
  double mean_of(const Team& team, ConstView<double> field) const;

 private:
  const Grid& grid_;
};

// Whether an observation with this instrument, or with none, has a datum for each cell.
inline bool keeps_cells(const Operator* instrument) {
  return instrument == nullptr || dynamic_cast<const SurveyOperator*>(instrument) != nullptr;
}

// Where a grid of three axes lies about the observer.
struct Placement {
  std::array<double, 3> origin;
  std::array<double, 3> cell_size;
};

// A function of the distance from the observer, at equal steps from `nearest` to `farthest`.
struct RadialTable {
  double nearest = 0;
  double farthest = 1;
  ConstView<double> values;

  // At each cell's centre; empty if there are no values.
  Array<float> in_cells(const Grid& grid, const Placement& placement) const;
};

// Multiplies the field's departure from its mean by a factor that depends on the distance.
class Growth final : public SurveyOperator {
 public:
  Growth(const Grid& grid, const Placement& placement, const RadialTable& factors);

  ConstView<float> factors() const { return factors_; }

  void apply(const Team& team, ConstView<double> input, View<double> output) const override;
  void apply_adjoint(const Team& team, ConstView<double> input, View<double> output) const override;

 private:
  Array<float> factors_;
};

}  // namespace fieldwright
