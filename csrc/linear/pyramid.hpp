// Interpolation across a grid's gaps, by weighted means over ever larger cells: the pull–push of
// Gortler et al. (1996). Far from data it takes the mean of a region as wide as that distance.
#pragma once

#include <algorithm>
#include <array>
#include <vector>

#include "base/buffer.hpp"
#include "base/team.hpp"
#include "spaces/halo.hpp"

namespace fieldwright {

using GridShape = std::array<size_t, 3>;

// Linear interpolation P to a periodic grid from one that is halved along some axes, and its
// transpose. The fine grid passes through callbacks, in pieces of a row, and is never stored.
//
// Rows count within a rank's slab. A coarse plane belongs to the rank of its first fine one.
template <typename Real>
class Halving {
 public:
  Halving(const GridShape& fine, const GridShape& coarse, const Partition& fine_slabs,
          const Team& team);

  const Partition& coarse_slabs() const { return coarse_slabs_; }
  size_t coarse_size() const { return coarse_slab_.size * coarse_[1] * coarse_[2]; }

  // An array of coarse values has room for a halo, which `give_row` needs to be filled.
  size_t size_with_halo() const { return coarse_halo_.slots() * coarse_[1] * coarse_[2]; }
  void fill_halo(View<Real> coarse) const { coarse_halo_.fill(coarse, coarse_[1] * coarse_[2]); }

  // Pᵀ in two parts. `fill(first, count, values)` writes these cells of the row. Threads may take
  // different rows at once; all must be taken before `collect`.
  template <typename Fill>
  void take_row(size_t row, const Fill& fill);
  void take_zeros(size_t row) { std::fill_n(&taken_[row * coarse_[2]], coarse_[2], Real{0}); }
  void collect(const Team& team, View<Real> coarse);

  // Calls `use(first, count, values)` for the pieces of a row of P `coarse`.
  template <typename Use>
  void give_row(size_t row, ConstView<Real> coarse, const Use& use) const;

  void for_rows(const Team& team, FunctionRef<void(size_t row)> body) const;

 private:
  static constexpr size_t kPiece = 512;

  // Of the two coarse cells around a fine one. Along an axis that is not halved they are the same.
  static constexpr Real kNear = 0.75;
  static constexpr Real kFar = 0.25;

  // The fine cells that a coarse one reaches. Those that an odd length lacks have no weight.
  struct Reach {
    std::array<size_t, 4> cells;
    std::array<Real, 4> weights;
  };

  Reach reach(size_t axis, size_t index) const;
  std::array<size_t, 2> around(size_t axis, size_t index) const;
  void add_piece(size_t first, size_t count, Real* padded, Real* taken) const;
  void interpolate(size_t row, size_t first, size_t count, const Real* coarse, Real* values) const;

  GridShape fine_;
  GridShape coarse_;
  Partition coarse_slabs_;
  Share fine_slab_;
  Share coarse_slab_;
  Halo fine_halo_;
  Halo coarse_halo_;
  Array<Real> taken_;  // each fine row, halved along its length
};

// A level below the grid itself. Where data cover the share C of its cell, their mean counts for
// trust × C / (1 + (trust − 1) C), and the next level for the rest.
struct PyramidLevel {
  GridShape shape;
  double trust;
};

// The linear map Z from values times their coverage to the interpolated field. The last level is
// one cell. The input is taken by `finest()`, and its output given by `give_row`.
template <typename Real>
class Pyramid {
 public:
  Pyramid(const GridShape& shape, const Partition& slabs, ConstView<PyramidLevel> levels,
          const Team& team);

  Halving<Real>& finest() { return levels_.front().halving; }

  // Once, with the coverage of each cell as the input.
  void weigh();

  void apply(bool transposed);

  template <typename Use>
  void give_row(size_t row, const Use& use) const {
    levels_.front().halving.give_row(row, levels_.front().values, use);
  }

 private:
  struct Level {
    Halving<Real> halving;  // from the level above
    size_t row_length;
    Real trust;
    Real volume;         // in cells of the level above
    Array<Real> values;  // with their halo
    Array<Real> own;     // the factor on Pᵀ of the level above
    Array<Real> rest;    // and that on the next level
  };

  void pass_down(size_t level, const Real* factors);

  Team team_;
  std::vector<Level> levels_;
};

template <typename Real>
template <typename Fill>
void Halving<Real>::take_row(size_t row, const Fill& fill) {
  Real* taken = &taken_[row * coarse_[2]];
  if (coarse_[2] == fine_[2]) return fill(size_t{0}, fine_[2], taken);
  take_zeros(row);
  std::array<Real, kPiece + 3> padded;
  for (size_t first = 0; first < fine_[2]; first += kPiece) {
    const size_t count = std::min(kPiece, fine_[2] - first);
    fill(first, count, &padded[1]);
    add_piece(first, count, padded.data(), taken);
  }
}

template <typename Real>
template <typename Use>
void Halving<Real>::give_row(size_t row, ConstView<Real> coarse, const Use& use) const {
  std::array<Real, kPiece> values;
  for (size_t first = 0; first < fine_[2]; first += kPiece) {
    const size_t count = std::min(kPiece, fine_[2] - first);
    interpolate(row, first, count, coarse.data(), values.data());
    use(first, count, values.data());
  }
}

}  // namespace fieldwright
