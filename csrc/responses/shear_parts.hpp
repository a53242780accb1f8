// What the plane and the sphere each contribute to the shear.
#pragma once

#include <array>
#include <complex>

#include "responses/mode_operator.hpp"
#include "spaces/grid.hpp"
#include "spaces/sphere.hpp"

namespace fieldwright {

// Between the modes of κ and the coefficients of γ₁ + iγ₂ as a FourierSeries.
class ShearSeries {
 public:
  using Complex = std::complex<double>;

  virtual ~ShearSeries() = default;

  virtual void from_modes(const Team& team, ConstView<double> modes,
                          View<Complex> coefficients) = 0;
  virtual void to_modes(const Team& team, ConstView<Complex> coefficients, View<double> modes) = 0;
};

// The lengths of the box's two sides. It refuses a grid that is no plane.
std::array<double, 2> sides_of(const Grid& grid);

std::unique_ptr<ModeOperator> make_cell_shear(const Grid& grid, std::array<size_t, 2> shown);
std::unique_ptr<ModeOperator> make_cell_shear(const Sphere& sphere);

// The period starts at the centre of the first cell, and the frequencies reach Nyquist's.
std::unique_ptr<ShearSeries> make_shear_series(const Grid& grid);

// Both θ and φ have the period 2π, and the frequencies reach lmax.
std::unique_ptr<ShearSeries> make_shear_series(const Sphere& sphere);

}  // namespace fieldwright
