#include "solvers/eigenvalues.hpp"

#include <Eigen/Eigenvalues>
#include <algorithm>

namespace fieldwright {

double map_eigenvalues(View<double> matrix, size_t size, FunctionRef<double(double)> map) {
  const auto rows = static_cast<Eigen::Index>(size);
  const Eigen::SelfAdjointEigenSolver<Eigen::MatrixXd> solver(
      Eigen::MatrixXd(Eigen::Map<Eigen::MatrixXd>(matrix.data(), rows, rows)));
  std::ranges::fill(matrix, 0.0);
  for (Eigen::Index number = 0; number < rows; ++number) {
    const double value = map(solver.eigenvalues()[number]);
    const double* vector = solver.eigenvectors().col(number).data();
    for (size_t i = 0; i < size; ++i) {
      for (size_t j = 0; j < size; ++j) matrix[i * size + j] += vector[i] * vector[j] * value;
    }
  }
  return solver.eigenvalues()[0];
}

}  // namespace fieldwright
