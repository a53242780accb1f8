// A periodic grid of one to three dimensions.
#pragma once

#include <array>
#include <tuple>
#include <vector>

#include "spaces/real_fft.hpp"
#include "spaces/space.hpp"

namespace fieldwright {

// The transform across the planes takes so many adjacent columns at a time.
inline constexpr size_t kStripCells = 32;

// The modes that a rank holds in every plane. No cosine is parted from its sine.
struct ModeBlock {
  Share rows;
  Share cells;

  size_t size() const { return rows.size * cells.size; }
};

// The modes are products of a cosine or a sine along each axis, stored in an array of the field's
// own shape: position j of an axis has frequency (j + 1) / 2, and is a sine if j is even and not 0.
//
// Inside, every grid has three axes: planes, rows in a plane, and cells in a row. Axes of length 1
// are dropped first; two axes then become (n, 1, m) and one becomes (1, 1, n).
//
// If it is distributed, a rank holds the cells of a *slab* of planes, and the modes of a block of
// the next axis. Either may be empty. Only `shape` and the shells are those of the whole grid.
class Grid final : public Space {
 public:
  // With ranks, this one holds the next `own_length` places along the first axis.
  Grid(const std::vector<size_t>& shape, const std::vector<double>& box,
       std::shared_ptr<const Ranks> ranks = nullptr, size_t own_length = 0);

  static constexpr size_t frequency(size_t position) { return (position + 1) / 2; }
  static constexpr size_t cosine(size_t frequency) {
    return frequency == 0 ? 0 : 2 * frequency - 1;
  }

  // Those of some positions.
  static Share frequencies(Share positions) {
    const size_t first = frequency(positions.first);
    return {first, positions.size == 0 ? 0 : frequency(positions.end() - 1) + 1 - first};
  }

  const std::array<size_t, 3>& shape() const { return shape_; }
  bool is_line() const { return shape_[0] * shape_[1] == 1; }
  size_t row_count() const { return slab().size * shape_[1]; }
  size_t row_length() const { return shape_[2]; }

  // The lowest wavenumber along an axis of more than one cell.
  double fundamental(size_t axis) const;

  const Partition& slabs() const { return slabs_; }
  Share slab() const { return slab_; }
  ModeBlock mode_block(size_t rank) const;
  const ModeBlock& mode_block() const { return block_; }

  // Where the entries of a row of modes start in a mode table. `row` counts within the block.
  size_t table_row(size_t plane, size_t row) const {
    const size_t within = frequency(block_.rows.first + row) - row_frequencies_.first;
    return (frequency(plane) * row_frequencies_.size + within) * block_.cells.size;
  }

  Layout mode_layout(bool packed) const override { return layout_of(team().rank(), packed); }
  void modes_to_slab(bool packed, ConstView<double> modes, View<double> slab) const override;
  void slab_to_modes(bool packed, ConstView<double> slab, View<double> modes) const override;

  // Whether it also has transforms in single precision, which only larger grids gain from.
  bool has_float_transforms() const { return !std::get<Ffts<float>>(ffts_).empty(); }

  template <typename Real>
  const RealFftOf<Real>& fft(size_t axis) const {
    return std::get<Ffts<Real>>(ffts_)[axis];
  }

  double synthesis_gain() const override { return 1; }
  std::unique_ptr<Transform> make_transform(const Team& team) const override;
  void analyze(const Team& team, Transform& transform, ConstView<double> input, View<double> output,
               bool adjoint) const override;

 private:
  template <typename Real>
  using Ffts = std::vector<RealFftOf<Real>>;

  void share_out(size_t first_length, size_t own_length);
  Layout layout_of(size_t rank, bool packed) const;
  void move_modes(bool packed, bool to_slab, ConstView<double> input, View<double> output) const;
  void find_shells();

  std::array<size_t, 3> shape_{1, 1, 1};
  std::array<double, 3> box_{};
  Partition slabs_;
  Share slab_;
  ModeBlock block_;
  Share row_frequencies_;
  std::tuple<Ffts<double>, Ffts<float>> ffts_;
};

}  // namespace fieldwright
