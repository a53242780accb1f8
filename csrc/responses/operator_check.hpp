#pragma once

#include "responses/operator.hpp"

namespace fieldwright {

// Loose enough for an operator that works in float32.
inline constexpr double kOperatorTolerance = 1e-4;

// Tests with random vectors that the operator is linear and that its adjoint is its transpose or,
// for a covariance, that it is symmetric and positive. Returns the largest relative mismatch, and
// throws if that is above `tol`.
double check_operator(const Operator& map, const char* name, bool covariance, double tol,
                      const Team& team);

}  // namespace fieldwright
