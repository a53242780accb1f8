// Products with 1 + W^½ R S Rᵀ W^½ for tracers in redshift space, and with its preconditioner.
#pragma once

#include <vector>

#include "linear/cell_products.hpp"
#include "linear/whitening.hpp"
#include "responses/redshift_space.hpp"

namespace fieldwright {

// What both precisions share. A vector holds the stretches of each tracer in turn.
struct RedshiftTracers {
  // Their instruments must be RedshiftSpace, with the same G.
  RedshiftTracers(const Grid& on, ConstView<double> variances, ConstView<WhitenedData> observations,
                  const Team& threads);

  size_t size() const { return data.size() * stretches.vector_size(); }
  size_t start(size_t tracer, const Stretch& part) const {
    return tracer * stretches.vector_size() + part.start;
  }
  const RedshiftSpace& response(size_t tracer) const {
    return *as_redshift_space(data[tracer].instrument);
  }

  const Grid& grid;
  Team team;
  ConstView<double> covariance;  // the table of S
  double zero_variance;          // its entry at k = 0
  std::vector<WhitenedData> data;
  Buffer merged;  // the root of the sum of their weights, if there are several
  ConstView<double> root_weight;
  Stretches stretches;
  CellPreconditioner preconditioner;  // as if the distortion had no direction
  std::vector<RowSet> working_rows;   // of each
  RowSet potential_rows;
};

// It refers to its arguments. Floats hold the weights over the largest, and S times that.
template <typename Real>
class RedshiftProducts final : public Products<Real> {
 public:
  RedshiftProducts(const RedshiftTracers& tracers, GridTransform& transform);

  Product apply(ConstView<Real> direction, View<Real> product) override;

  // In each cell it acts on the tracers' weighted mean, which holds nearly all of the signal.
  double precondition(ConstView<Real> residual, View<Real> result) override;

  // field = S Rᵀ W^½ x, and target −= W^½ R field. Only for doubles.
  void write_field(ConstView<Real> x, View<Real> field);
  void subtract_prediction(ConstView<Real> field, View<Real> target);

 private:
  // Leaves Lᵀ W^½ x in the potential, and returns the mean of W^½ x.
  double gather(ConstView<Real> x);
  // output = input + sign × W^½ (L potential + mean). Returns |input|².
  double spread(double mean, Real sign, ConstView<Real> input, View<Real> output);
  FilterSums convolve(ConstView<Real> table, const Real* input, const RowSet& inputs, Real* output,
                      const RowSet& outputs, ConstView<Real> measure = {});

  const RedshiftTracers& tracers_;
  GridTransform& transform_;
  double unit_;
  Array<Real> roots_;    // W^½, as a vector
  Array<Real> shares_;   // W^½ over the merged one, if there are several tracers
  Array<Real> between_;  // the tables of G S G, S G, and the preconditioner's
  Array<Real> to_field_;
  Array<Real> inverse_;
  CellProducts<Real> merged_products_;
  Array<Real> potential_;
  Array<Real> data_;
  Array<Real> work_;
  Array<Real> mean_;  // two vectors of one tracer's length
};

template <>
void RedshiftProducts<double>::write_field(ConstView<double> x, View<double> field);
template <>
void RedshiftProducts<double>::subtract_prediction(ConstView<double> field, View<double> target);

}  // namespace fieldwright
