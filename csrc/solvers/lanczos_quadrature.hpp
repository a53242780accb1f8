// Bounds on zᵀ log(A) z, for a positive definite matrix that can only be applied.
#pragma once

#include <vector>

#include "solvers/operator_root.hpp"

namespace fieldwright {

// Lanczos iteration gives Gauss's rule for the spectrum of A as z sees it, which lies above the
// logarithm's integral, and the Gauss–Radau rule, which lies below (Golub & Meurant 2010).
class LanczosQuadrature {
 public:
  struct Bounds {
    double lower;
    double upper;
    size_t steps;
    bool closed;  // they came as close as was asked, apart from rounding
  };

  LanczosQuadrature(size_t size, const Team& team);

  // z, which `bound` destroys.
  View<double> probe() { return current_; }

  // No eigenvalue may lie under `least`. It stops once the bounds are `width` |z|² apart.
  Bounds bound(SymmetricProduct apply, double least, double width, size_t most_steps);

 private:
  Team team_;
  Buffer current_;
  Buffer previous_;
  Buffer next_;
};

}  // namespace fieldwright
