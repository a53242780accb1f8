// The R of a mask's least-squares problem (Hamann et al. 2023, Eq. 6.4): one triangle for each
// order m, or for each order and parity, or one for all modes.
#pragma once

#include <vector>

#include "base/function_ref.hpp"
#include "solvers/streaming_qr.hpp"
#include "spaces/sphere.hpp"

namespace fieldwright {

// For each degree ℓ. With x = modes / scale, the problem is min |b − A modes|² + Σ ridge x², and
// the field is that of the modes output × x. A prior is scale² = variance and ridge = 1.
struct Columns {
  std::vector<double> scale;
  std::vector<double> ridge;  // positive
  std::vector<double> output;
};

// The degree of each mode.
std::vector<size_t> mode_degrees(const Sphere& sphere);

// Ready for rows over all modes, whose degrees these are.
StreamingQr dense_qr(ConstView<size_t> degrees, const Columns& columns);

// Takes the rows of one order's matrix.
class OrderQr {
 public:
  OrderQr(size_t order, const Columns& columns, bool split);

  // The row weight × values[(ℓ − m) × stride]. Under the parity split, it stands for two: one of
  // its even entries and one of its odd.
  void add_row(const double* values, size_t stride, double weight);

  std::vector<Triangle> finish();

 private:
  const double* scales_;
  size_t degrees_;
  size_t step_;
  std::vector<StreamingQr> parts_;
};

// Of G = output × R⁻¹, the map from unit noise to the field's modes.
struct FactorNorms {
  double total_square = 0;  // the sum of the squares of all its entries
  double gain = 0;          // its spectral norm, estimated
  double gain_bound = 0;    // … and bounded
  double largest = 0;       // a bound on the norm of R itself
};

class Factor {
 public:
  using OrderRows = FunctionRef<void(size_t order, OrderQr& qr)>;

  // Threaded over m.
  Factor(const Sphere& sphere, const Team& team, const Columns& columns, bool split,
         OrderRows rows);

  // One triangle for all modes.
  Factor(const Sphere& sphere, const Team& team, Triangle whole);

  // x ← R⁻¹ x, or R⁻ᵀ x
  void solve(View<double> x, bool transposed);

  FactorNorms norms(ConstView<double> output) const;

  // For modes weights × R⁻¹ noise: the variance of one real Fourier coefficient of order m on each
  // ring, as [m][ring]. Only rings within `reach` of a pole are filled in. Not for a dense factor.
  std::vector<double> order_variances(ConstView<double> weights, size_t reach) const;

  // The variance in each pixel of the field of the modes output × R⁻¹ noise.
  void pixel_variances(ConstView<double> output, View<double> variances);

 private:
  // The real and the imaginary parts of an order share a triangle, as its two copies.
  struct Block {
    size_t first_mode;
    size_t stride;
    size_t copies;
    Triangle triangle;
  };

  void dense_variances(ConstView<double> output, View<double> variances);

  const Sphere& sphere_;
  Team team_;
  bool dense_;
  std::vector<size_t> degrees_;
  std::vector<std::vector<Block>> orders_;
  std::vector<Buffer> scratch_;
};

}  // namespace fieldwright
