// The square root of a covariance that can only be applied.
#pragma once

#include <vector>

#include "base/buffer.hpp"
#include "base/function_ref.hpp"
#include "base/layout.hpp"
#include "base/team.hpp"

namespace fieldwright {

using SymmetricProduct = FunctionRef<void(ConstView<double> input, View<double> output)>;

struct EigenvalueRange {
  double lowest;
  double highest;
  bool resolved = true;
};

// Encloses the spectrum of a positive definite operator, by Lanczos iteration and a safety margin.
// It is not resolved if the steps run out, or if the operator is indefinite or too nearly singular.
EigenvalueRange estimate_eigenvalue_range(SymmetricProduct apply, size_t size, size_t most_steps,
                                          const Team& team, const Layout* layout = nullptr);

// The same for a noise covariance, and throws InvalidInput unless it is resolved.
EigenvalueRange find_eigenvalue_range(SymmetricProduct apply, size_t size, const Team& team);

// A Chebyshev series for the square root, good to about 1e-10 over a range of eigenvalues.
class OperatorRoot {
 public:
  OperatorRoot(const EigenvalueRange& range, size_t size);

  // vector ← A^½ vector
  void apply(SymmetricProduct product, const Team& team, View<double> vector);

 private:
  EigenvalueRange range_;
  std::vector<double> coefficients_;
  Buffer current_;
  Buffer previous_;
  Buffer image_;
};

}  // namespace fieldwright
