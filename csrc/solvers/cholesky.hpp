#pragma once

#include <vector>

#include "base/buffer.hpp"
#include "base/team.hpp"

namespace fieldwright {

// L with L Lᵀ = A, for a dense symmetric matrix.
class Cholesky {
 public:
  // Takes over the matrix, of which it reads the elements [j × size + i] with i ≥ j.
  Cholesky(Buffer matrix, size_t size, const Team& team);

  // False if the matrix is not positive definite.
  bool exists() const { return exists_; }

  double log_determinant() const;  // of L

  std::vector<double> times(ConstView<double> vector) const;  // L vector
  void solve(View<double> vector) const;                      // vector ← L⁻¹ vector
  void solve_transposed(View<double> vector) const;           // vector ← L⁻ᵀ vector

 private:
  Buffer factor_;
  size_t size_;
  bool exists_;
};

}  // namespace fieldwright
