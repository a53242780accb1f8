// The cells of a grid as neighbours of each other, with no neighbours across its faces.
#pragma once

#include <array>
#include <vector>

#include "spaces/grid.hpp"

namespace fieldwright {

// Its axes are those of Grid::shape(). A padded grid wraps, so the end of its padding lies before
// its first cells. The lattice is then the grid turned round by so many cells along each axis.
class Lattice {
 public:
  // `leading` is empty, or has that number for each axis that is longer than 1.
  Lattice(const Grid& grid, const std::vector<size_t>& leading);

  const std::array<size_t, 3>& shape() const { return shape_; }
  size_t size() const { return shape_[0] * shape_[1] * shape_[2]; }
  size_t dimensions() const { return shape_[1] > 1 ? 3 : shape_[0] > 1 ? 2 : 1; }

  // The shortest side of a cell, and that over the side along each axis; zero if it has one cell.
  double spacing() const { return spacing_; }
  const std::array<double, 3>& gains() const { return gains_; }

  bool is_turned() const { return leading_ != std::array<size_t, 3>{}; }

  // From the grid's order of cells to the lattice's, and back.
  void from_grid(const Team& team, ConstView<double> input, View<double> output) const;
  void to_grid(const Team& team, ConstView<double> input, View<double> output) const;

 private:
  void turn(const Team& team, const std::array<size_t, 3>& by, ConstView<double> input,
            View<double> output) const;

  std::array<size_t, 3> shape_;
  std::array<size_t, 3> leading_{};
  std::array<double, 3> gains_{};
  double spacing_ = 1;
};

}  // namespace fieldwright
