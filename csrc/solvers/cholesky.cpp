#include "solvers/cholesky.hpp"

#include <Eigen/Cholesky>
#include <algorithm>
#include <utility>

#include "base/interrupt.hpp"
#include "base/vectors.hpp"

namespace fieldwright {

namespace {

// Wide enough for products near the processor's peak, and narrow enough to be interrupted.
constexpr size_t kPanel = 128;

bool factorize(Buffer& values, size_t size, const Team& team) {
  const auto block = [&](size_t row, size_t column, size_t rows, size_t columns) {
    return Eigen::Map<Eigen::MatrixXd, 0, Eigen::OuterStride<>>(
        &values[column * size + row], static_cast<Eigen::Index>(rows),
        static_cast<Eigen::Index>(columns), Eigen::OuterStride<>(static_cast<Eigen::Index>(size)));
  };
  for (size_t first = 0; first < size; first += kPanel) {
    const size_t width = std::min(kPanel, size - first);
    auto corner = block(first, first, width, width);
    if (Eigen::LLT<Eigen::Ref<Eigen::MatrixXd>>(corner).info() != Eigen::Success) return false;
    const auto for_later_panels = [&](const auto& body) {
      team.for_tasks(ceil_div(size - first - width, kPanel), [&](size_t task, size_t) {
        const size_t start = first + width + task * kPanel;
        body(start, std::min(kPanel, size - start));
      });
    };
    for_later_panels([&](size_t start, size_t count) {
      auto rows = block(start, first, count, width);
      corner.transpose().triangularView<Eigen::Upper>().solveInPlace<Eigen::OnTheRight>(rows);
    });
    for_later_panels([&](size_t start, size_t count) {
      block(start, start, size - start, count).noalias() -=
          block(start, first, size - start, width) * block(start, first, count, width).transpose();
    });
    InterruptScope::poll();
  }
  return true;
}

}  // namespace

Cholesky::Cholesky(Buffer matrix, size_t size, const Team& team)
    : factor_(std::move(matrix)), size_(size), exists_(factorize(factor_, size, team)) {}

double Cholesky::log_determinant() const {
  return sum_range(0, size_, [&](size_t i) { return std::log(factor_[i * (size_ + 1)]); });
}

std::vector<double> Cholesky::times(ConstView<double> vector) const {
  std::vector<double> product(size_, 0.0);
  for (size_t j = 0; j < size_; ++j) {
    for (size_t i = j; i < size_; ++i) product[i] += factor_[j * size_ + i] * vector[j];
  }
  return product;
}

void Cholesky::solve(View<double> vector) const {
  for (size_t j = 0; j < size_; ++j) {
    const double* column = &factor_[j * size_];
    const double value = vector[j] /= column[j];
#pragma omp simd
    for (size_t i = j + 1; i < size_; ++i) vector[i] -= column[i] * value;
  }
}

void Cholesky::solve_transposed(View<double> vector) const {
  for (size_t j = size_; j-- > 0;) {
    const double* column = &factor_[j * size_];
    vector[j] -= sum_range(j + 1, size_, [=](size_t i) { return column[i] * vector[i]; });
    vector[j] /= column[j];
  }
}

}  // namespace fieldwright
