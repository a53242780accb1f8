#pragma once

#include "solvers/cholesky.hpp"
#include "solvers/linear_system.hpp"

namespace fieldwright {

// The Cholesky factor of a small system's own matrix. It ends CG within a few iterations where
// rounding would otherwise make it take many times the system's size.
class DensePreconditioner {
 public:
  static constexpr size_t kLargestSize = 4096;

  // Applies the system once for each of its unknowns.
  explicit DensePreconditioner(LinearSystem& system);

  // False if rounding left the matrix indefinite.
  bool usable() const { return factor_.exists(); }

  // result = A⁻¹ residual. Returns their inner product.
  double apply(ConstView<double> residual, View<double> result) const;

 private:
  Cholesky factor_;
};

}  // namespace fieldwright
