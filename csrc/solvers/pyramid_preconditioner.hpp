#pragma once

#include <array>
#include <vector>

#include "base/buffer.hpp"
#include "spaces/lattice.hpp"

namespace fieldwright {

// Approximates the inverse of a sum of matrices that each weigh a wave by its length and its place,
// with weights that may jump by orders of magnitude from cell to cell.
//
// A Laplacian pyramid splits a field into octaves. Within one the matrix is
// nearly diagonal, so the result is Σ Bᵀ H B, where B gives a level's detail and H is the inverse
// of that diagonal. Each level halves the axes along which its cells are shortest, and the last has
// one cell. All fields are in the lattice's order.
class PyramidPreconditioner {
 public:
  PyramidPreconditioner(const Lattice& lattice, const Team& team);

  size_t levels() const { return levels_.size(); }

  // Of a level's detail: the typical k times the lattice's spacing, and the Laplacian's eigenvalue.
  double wavenumber(size_t level) const;
  double laplacian(size_t level) const;

  // For each level, the variance of a random field's detail over that of white noise. It is the
  // mean of some draws, each of which `draw` writes.
  std::vector<double> measure(size_t draws, FunctionRef<void(size_t, View<double>)> draw);

  // The diagonal of each level starts as a constant, and gains the local means of weights, times a
  // factor for the level.
  using OfLevel = FunctionRef<double(size_t level)>;
  void reset(OfLevel constant);
  void add(ConstView<double> weights, OfLevel factor);

  void apply(ConstView<double> residual, View<double> result);

 private:
  // Coarse cell j is the mean of the fine cells 2j − 1 to 2j + 2, with these weights.
  struct Axis {
    size_t length = 1;
    double width = 1;  // of a cell, in the lattice's cells
    bool halved = false;
    std::array<std::vector<double>, 4> weights;
  };

  struct Level {
    std::array<Axis, 3> axes;
    Buffer diagonal;
    Buffer input;  // these two are empty in the first
    Buffer output;

    size_t size() const { return axes[0].length * axes[1].length * axes[2].length; }
  };

  using RowBody = FunctionRef<void(size_t first_cell, View<double> values)>;

  void for_rows(const Level& level,
                FunctionRef<void(size_t plane, size_t row, double* work)> body) const;
  // From a level to the next, and back by linear interpolation. Both hand out their result in rows.
  void coarsen(size_t level, ConstView<double> fine, RowBody take) const;
  void refine(size_t level, ConstView<double> coarse, RowBody take) const;
  ConstView<double> pass_down(size_t level, ConstView<double> fine);
  void apply_from(size_t level, ConstView<double> input, View<double> output);

  std::array<double, 3> gains_;
  Team team_;
  std::vector<Level> levels_;
  mutable std::vector<Buffer> rows_;  // each thread's work space
};

}  // namespace fieldwright
