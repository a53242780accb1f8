// The lensing shear of a convergence. The data are all of γ₁, and then all of γ₂.
//
// On a plane, γ₁ + iγ₂ = κ (k₀ + ik₁)² / k². On the sphere the two axes are θ and φ.
#pragma once

#include <array>
#include <vector>

#include "responses/mode_operator.hpp"
#include "responses/uv_coverage.hpp"

namespace fieldwright {

// Where galaxies stand. Nothing here changes once it is built, so operators may share it.
class ShearPositions {
 public:
  // A pair for each: its offsets from the corner of a grid's box, or θ and φ.
  ShearPositions(const Space& space, ConstView<double> positions);

  size_t size() const { return cells_.size(); }
  ConstView<size_t> cells() const { return cells_; }
  const UvCoverage& in_periods() const { return *in_periods_; }

 private:
  std::vector<size_t> cells_;
  std::unique_ptr<UvCoverage> in_periods_;
};

// At the centres of all pixels, or of the first `shown` cells along each axis of a padded grid.
std::unique_ptr<ModeOperator> make_shear(const Space& space, std::array<size_t, 2> shown = {});

// Exact for a field that its modes describe. It refers to the positions, which are of this space.
std::unique_ptr<ModeOperator> make_shear(const Space& space, const ShearPositions& positions);

}  // namespace fieldwright
