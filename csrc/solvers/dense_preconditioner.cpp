#include "solvers/dense_preconditioner.hpp"

#include <algorithm>
#include <cmath>
#include <limits>
#include <vector>

#include "base/interrupt.hpp"
#include "base/vectors.hpp"

namespace fieldwright {

namespace {

Buffer lifted_matrix(LinearSystem& system) {
  const size_t size = system.size();
  // Lifts the diagonal by about the rounding error of a column.
  const double lift = 4 * std::sqrt(size) * std::numeric_limits<double>::epsilon();
  Buffer matrix(size * size);
  std::vector<double> unit(size, 0.0);
  for (size_t column = 0; column < size; ++column) {
    unit[column] = 1;
    system.apply(unit, {&matrix[column * size], size});
    unit[column] = 0;
    matrix[column * size + column] *= 1 + lift;
    InterruptScope::poll();
  }
  return matrix;
}

}  // namespace

DensePreconditioner::DensePreconditioner(LinearSystem& system)
    : factor_(lifted_matrix(system), system.size(), Team(1)) {}

double DensePreconditioner::apply(ConstView<double> residual, View<double> result) const {
  std::ranges::copy(residual, result.begin());
  factor_.solve(result);
  const double inner = sum_range(0, result.size(), [=](size_t i) { return result[i] * result[i]; });
  factor_.solve_transposed(result);
  return inner;
}

}  // namespace fieldwright
