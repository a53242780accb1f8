// A preconditioner for compact sources behind a response that reaches far, as an interferometer's.
#pragma once

#include <array>
#include <memory>
#include <optional>
#include <vector>

#include "posterior/likelihood.hpp"
#include "solvers/cholesky.hpp"
#include "spaces/grid.hpp"

namespace fieldwright {

// Behind a steep link, a few hundred cells may hold nearly all of the curvature W + F M F. If G is
// its block for those cells and C that of the prior's covariance, the rest is dropped, and what
// remains has the exact inverse 1 − S^½ Yᵀ (G⁻¹ + C)⁻¹ Y S^½. It refers to the likelihood's model.
class BrightCells {
 public:
  // Null unless the space is a grid, and M is constant and depends only on the lag between cells.
  static std::unique_ptr<BrightCells> make(Likelihood& likelihood);

  BrightCells(const Grid& grid, const Model& model);

  // After the prior's spectrum was set anew.
  void forget() {
    cells_.clear();
    covariance_ = Buffer();
  }

  // For the link's slopes F and the weights W. False if the bright cells are too many.
  bool prepare(ConstView<double> slopes, ConstView<double> weights, Transform& transform);

  // result = −(G⁻¹ + C)⁻¹ field in the bright cells, and zero elsewhere.
  void apply(ConstView<double> field, View<double> result) const;

 private:
  using Place = std::array<std::ptrdiff_t, 3>;

  Place place(size_t cell) const;
  size_t cell_at(const Place& place) const;
  double normal_entry(const Place& one, const Place& other) const;
  bool choose(ConstView<double> slopes, ConstView<double> weights, Transform& transform);
  bool invert_covariance(Transform& transform);

  const Model& model_;
  Place shape_;
  std::array<Buffer, 4> columns_;  // of M, for the first plane's corners
  Buffer covariance_;              // with the first cell
  std::vector<size_t> cells_;
  Buffer precision_;                // C⁻¹; of this and the next, the lower half
  Buffer normal_;                   // the block of M
  std::optional<Cholesky> factor_;  // of C⁻¹ + G
};

}  // namespace fieldwright
