// Integrals of three spherical harmonics, from ducc's Wigner 3j symbols.
#pragma once

#include <cstdint>
#include <vector>

#include "base/team.hpp"
#include "base/view.hpp"

namespace fieldwright {

// ∫ Y_{k, −m₁−m₂} Y_{ℓ₁m₁} Y_{ℓ₂m₂} for every k at once (Hamann et al. 2023, Eq. 3.1).
class GauntSeries {
 public:
  // The orders must not exceed their degrees.
  void compute(int degree1, int order1, int degree2, int order2);

  int first() const { return first_; }
  int last() const { return first_ + static_cast<int>(values_.size()) - 1; }
  double at(int k) const;

 private:
  int first_ = 0;
  std::vector<double> values_;
  std::vector<double> zonal_symbols_;
};

// One coefficient for each row ℓ₁, ℓ₂, ℓ₃, m₁, m₂, m₃ of `indices`.
void gaunt(ConstView<std::int32_t> indices, const Team& team, View<double> coefficients);

}  // namespace fieldwright
