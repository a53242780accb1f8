// A complex Fourier series in two dimensions, summed at points by a non-uniform FFT.
#pragma once

#include <complex>

#include "base/buffer.hpp"
#include "responses/uv_coverage.hpp"

namespace fieldwright {

// f(x) = Σ c(p) exp(2πi x · p). The points x, in periods, are the coverage's frequencies, and p
// runs over its image, which has odd sides and p = 0 in the middle. It refers to the coverage.
class FourierSeries {
 public:
  using Complex = std::complex<double>;

  explicit FourierSeries(const UvCoverage& points) : points_(points), grid_(points.grid_size()) {}

  // The values are (re, im) pairs.
  void evaluate(const Team& team, ConstView<Complex> coefficients, View<double> values);
  void adjoint(const Team& team, ConstView<double> values, View<Complex> coefficients);

  // Weights on a regular grid that act on any such series as the points' own do.
  Buffer grid_weights(const Team& team, ConstView<double> root_weight);

  // In place: `evaluate`, the points' weights, and `adjoint`. It does not visit the points.
  void weigh(const Team& team, ConstView<double> grid_weights, View<Complex> coefficients);

 private:
  Complex& cell(std::ptrdiff_t row, std::ptrdiff_t column);
  template <typename Body>
  void for_coefficients(const Team& team, const Body& body);
  void transform_lines(const Team& team, size_t axis, size_t first, size_t count, bool forward);
  // Only the rows up to this far from the first hold coefficients.
  void transform(const Team& team, size_t reach, bool forward);

  const UvCoverage& points_;
  Buffer grid_;
};

}  // namespace fieldwright
