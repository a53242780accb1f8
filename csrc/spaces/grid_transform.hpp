// A grid's transform, with its fused passes in double and in single precision.
#pragma once

#include <optional>
#include <type_traits>

#include "spaces/grid_passes.hpp"

namespace fieldwright {

class GridTransform final : public Transform {
 public:
  GridTransform(const Grid& grid, const Team& team);

  void synthesize(ConstView<double> modes, View<double> field) override;
  void adjoint(ConstView<double> field, View<double> modes) override;

  // For one convolution or round trip. Those of floats need Grid::has_float_transforms().
  template <typename Real>
  GridPasses<Real>& there_and_back() {
    tally();
    tally();
    if constexpr (std::is_same_v<Real, float>) {
      if (!float_passes_) float_passes_.emplace(grid_, team_, scratch_.data());
      return *float_passes_;
    } else {
      return passes_;
    }
  }

  const RowSet& all_rows() const { return all_rows_; }

 private:
  const Grid& grid_;
  Team team_;
  RowSet all_rows_;
  Array<std::byte> scratch_;  // serves both precisions
  GridPasses<double> passes_;
  std::optional<GridPasses<float>> float_passes_;
};

}  // namespace fieldwright
