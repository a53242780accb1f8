#include "solvers/dense_preconditioner.hpp"

#include <Eigen/Cholesky>
#include <Eigen/Core>
#include <algorithm>
#include <cmath>
#include <limits>
#include <vector>

#include "base/interrupt.hpp"
#include "base/vectors.hpp"

namespace fieldwright {

namespace {

// In panels, so that it can be interrupted.
bool factorize(Eigen::Map<Eigen::MatrixXd> matrix) {
  constexpr Eigen::Index kPanel = 64;
  const Eigen::Index size = matrix.rows();
  for (Eigen::Index first = 0; first < size; first += kPanel) {
    const Eigen::Index width = std::min(kPanel, size - first);
    const Eigen::Index rest = size - first - width;
    Eigen::Ref<Eigen::MatrixXd> corner = matrix.block(first, first, width, width);
    if (Eigen::LLT<Eigen::Ref<Eigen::MatrixXd>>(corner).info() != Eigen::Success) return false;
    auto below = matrix.block(first + width, first, rest, width);
    corner.transpose().triangularView<Eigen::Upper>().solveInPlace<Eigen::OnTheRight>(below);
    matrix.bottomRightCorner(rest, rest).selfadjointView<Eigen::Lower>().rankUpdate(below, -1);
    InterruptScope::poll();
  }
  return true;
}

}  // namespace

DensePreconditioner::DensePreconditioner(LinearSystem& system)
    : size_(system.size()), factor_(size_ * size_) {
  // Lifts the diagonal by about the rounding error of a column.
  const double lift = 4 * std::sqrt(size_) * std::numeric_limits<double>::epsilon();
  std::vector<double> unit(size_, 0.0);
  for (size_t column = 0; column < size_; ++column) {
    unit[column] = 1;
    system.apply(unit, {&factor_[column * size_], size_});
    unit[column] = 0;
    factor_[column * size_ + column] *= 1 + lift;
    InterruptScope::poll();
  }
  const auto size = static_cast<Eigen::Index>(size_);
  usable_ = factorize({factor_.data(), size, size});
}

double DensePreconditioner::apply(ConstView<double> residual, View<double> result) const {
  std::ranges::copy(residual, result.begin());
  double inner = 0;
  for (size_t j = 0; j < size_; ++j) {
    const double* column = &factor_[j * size_];
    const double value = result[j] /= column[j];
    inner += value * value;
    for (size_t i = j + 1; i < size_; ++i) result[i] -= column[i] * value;
  }
  for (size_t j = size_; j-- > 0;) {
    const double* column = &factor_[j * size_];
    result[j] -= sum_range(j + 1, size_, [=](size_t i) { return column[i] * result[i]; });
    result[j] /= column[j];
  }
  return inner;
}

}  // namespace fieldwright
