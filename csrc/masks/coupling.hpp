// The matrices E^(m) by which an axisymmetric mask mixes degrees (Hamann et al. 2023, §5).
#pragma once

#include <cstdint>
#include <vector>

#include "base/team.hpp"
#include "base/view.hpp"

namespace fieldwright {

// Whether the mask mirrors itself in the equator, so that E^(m) is zero where j + ℓ is odd.
bool has_only_even_degrees(ConstView<double> coefficients);

enum class Assembly : std::uint8_t { kQuadrature, kGaunt };

struct CouplingShape {
  size_t lmax;       // L
  size_t data_lmax;  // J

  size_t rows(size_t order) const { return data_lmax + 1 - order; }
  size_t columns(size_t order) const { return lmax + 1 - order; }
};

// Writes E^(m) for each of `orders`, row by row: j = m … J down, and ℓ = m … L across.
void assemble_coupling(ConstView<double> coefficients, const CouplingShape& shape,
                       Assembly assembly, ConstView<size_t> orders, const Team& team,
                       ConstView<View<double>> matrices);

}  // namespace fieldwright
