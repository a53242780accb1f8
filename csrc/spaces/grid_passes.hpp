// Fourier transforms and convolutions on a grid, in as few passes over memory as possible.
#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <vector>

#include "base/buffer.hpp"
#include "base/function_ref.hpp"
#include "spaces/transposition.hpp"

namespace fieldwright {

inline constexpr size_t kPrefetchDistance = 8;

// From plane to plane the stride is too long for the hardware to foresee.
template <int kLocality = 3, typename Real>
void prefetch_strip(const Real* cells) {
  for (size_t cell = 0; cell < kStripCells; cell += kLineBytes / sizeof(Real)) {
    __builtin_prefetch(cells + cell, 0, kLocality);
  }
}

// Of a field x and a diagonal operator T on its modes.
struct FilterSums {
  double quadratic = 0;  // xᵀ T x
  double squared = 0;    // |T x|²
};

// output = identity × input + table_out × Yᵀ change(Y table_in × input), with mode tables. The
// input and the output may be the same array. Its sums are input · output and |table_in × input|².
template <typename Real>
struct RoundTripOf {
  ConstView<Real> input;
  ConstView<Real> table_in;
  ConstView<Real> table_out;
  Real identity;
  View<Real> output;
  bool packed = true;  // whether the modes are in the passes' order, or in the grid's
  bool adds = false;   // to the output, and not in its place
};
using RoundTrip = RoundTripOf<double>;

// A convolution takes three passes: one transforms each plane while it is in cache; one transforms
// across the planes, multiplies, and transforms back; one undoes the first. The field enters and
// leaves row by row through callbacks, so that a caller's pointwise steps need no pass of their
// own. On a distributed grid an all-to-all lies between each two passes, and the sums are those of
// all ranks.
template <typename Real>
class GridPasses {
 public:
  // Both are called from several threads at once, for different rows.
  using RowReader = FunctionRef<void(size_t row, Real* values)>;
  using RowWriter = FunctionRef<void(size_t row, const Real* values)>;

  // The bytes of `scratch`, which holds nothing between calls and must outlive this.
  static size_t scratch_size(const Grid& grid);

  GridPasses(const Grid& grid, const Team& team, std::byte* scratch);

  void synthesize(ConstView<Real> modes, const RowSet& all_rows, View<Real> field);
  void adjoint(ConstView<Real> field, const RowSet& all_rows, View<Real> modes);

  // Y diag(table) Yᵀ. All rows are read before any is written. If there is a table `measure`, the
  // sum of squares is with that one.
  FilterSums convolve(ConstView<Real> table, const RowSet& inputs, RowReader read,
                      const RowSet& outputs, RowWriter write, ConstView<Real> measure = {});

  // Also in three passes. `change` works in place, and other rows count as changed to zero. The
  // grid must have more than one row. Modes that are *packed* are in the order in which the strips
  // use them, which is quicker, and the same in both precisions. Tables are never packed.
  FilterSums round_trip(const RoundTripOf<Real>& trip, const RowSet& rows, RowReader change);

 private:
  using Lines = PackOf<Real>;
  static constexpr size_t kWidth = kLanesOf<Real>;
  static constexpr size_t kStripPacks = kStripCells / kWidth;

  // One thread's work space.
  struct Worker {
    Array<Real> rows;    // a pack of rows
    Array<Lines> lines;  // a strip's lines, each `line_stride_` long
    Array<Lines> fft_work;
    Array<Lines> columns;  // of a group of planes: [plane][pack of cells][row]
  };

  // A few adjacent columns, transformed together so that whole cache lines are used.
  struct Strip {
    size_t row;  // this and the next count within the rank's block of modes
    size_t first_cell;
    size_t packs;
  };

  void forward_planes(const RowSet& rows, RowReader read);
  void backward_planes(const RowSet& rows, RowWriter write);
  void for_plane_groups(FunctionRef<void(size_t first, size_t last, Worker&)> body);
  void for_bundles(const RowSet& rows, size_t first_plane, size_t last_plane,
                   FunctionRef<void(ConstView<size_t>)> body) const;
  void forward_rows(ConstView<size_t> bundle, RowReader read, Worker& worker);
  void backward_rows(ConstView<size_t> bundle, RowWriter write, Worker& worker);
  Real* row_start(size_t row, Worker& worker);
  Lines* plane_columns(size_t plane, Worker& worker) const;
  void forward_columns(size_t plane, const RowSet& rows, Worker& worker);
  void backward_columns(size_t plane, const RowSet& rows, Worker& worker);

  FilterSums over_ranks(FilterSums sums) const;
  FilterSums for_strips(FunctionRef<FilterSums(const Strip&, Worker&)> body);
  void gather_strip(const Strip& strip, const RowSet& rows, Worker& worker);
  void scatter_strip(const Strip& strip, const RowSet& rows, Worker& worker);
  void transform_line(size_t axis, bool forward, Lines* line, Worker& worker) const;

  // An empty table stands for ones, and an empty input for zeros.
  template <typename Body>
  void for_strip_modes(const Strip& strip, ConstView<Real> table, bool over_norm, bool packed,
                       const Real* soon, const Body& body) const;
  double strips_from_modes(ConstView<Real> table, ConstView<Real> modes, bool packed,
                           const RowSet& rows);
  double strips_to_modes(const RoundTripOf<Real>& trip, const RowSet& rows);

  const Grid& grid_;
  Team team_;
  Transposition<Real> transposition_;
  size_t padded_length_;  // of a row, in whole packs; the padding is always zero
  bool in_place_;         // a row is a plane, and its modes all stay on this rank
  size_t block_length_;   // the modes of a row that this rank holds
  size_t row_stride_;     // this and the next are those of the strips
  size_t plane_stride_;
  size_t line_stride_;
  size_t column_stride_;  // in packs
  size_t group_planes_;
  Real* scratch_;
  std::vector<Worker> workers_;
  std::vector<FilterSums> task_sums_;

  // For each axis and position in the block, the square of the factor that makes a coefficient
  // orthonormal.
  std::array<std::vector<Real>, 3> norms_;
};

}  // namespace fieldwright
