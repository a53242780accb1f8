// Fourier transforms and convolutions on a grid, in as few passes over memory as possible.
#pragma once

#include <array>
#include <cstdint>
#include <vector>

#include "base/buffer.hpp"
#include "base/function_ref.hpp"
#include "spaces/grid.hpp"

namespace fieldwright {

inline constexpr size_t kLineCells = 8;  // doubles in a cache line
inline constexpr size_t kStripCells = 32;
inline constexpr size_t kStripPacks = kStripCells / kLanes;
inline constexpr size_t kPrefetchDistance = 8;

// From plane to plane the stride is too long for the hardware to foresee.
template <int kLocality = 3>
void prefetch_strip(const double* cells) {
  for (size_t cell = 0; cell < kStripCells; cell += kLineCells) {
    __builtin_prefetch(cells + cell, 0, kLocality);
  }
}

// The rows of a grid that take part in a transform. The rest are zero on input and skipped on
// output, which saves most of the work for a survey in a padded box.
class RowSet {
 public:
  RowSet(const Grid& grid, FunctionRef<bool(size_t row)> is_member);

  bool has_row(size_t row) const { return rows_[row] != 0; }
  bool has_plane(size_t plane) const { return planes_[plane] != 0; }

 private:
  std::vector<std::uint8_t> rows_;
  std::vector<std::uint8_t> planes_;
};

// Of a field x and a diagonal operator T on its modes.
struct FilterSums {
  double quadratic = 0;  // xᵀ T x
  double squared = 0;    // |T x|²
};

// output = identity × input + table_out × Yᵀ change(Y table_in × input), with mode tables. The
// input and the output may be the same array. Its sums are input · output and |table_in × input|².
struct RoundTrip {
  ConstView<double> input;
  ConstView<double> table_in;
  ConstView<double> table_out;
  double identity;
  View<double> output;
};

// A convolution takes three passes: one transforms each plane while it is in cache; one transforms
// across the planes, multiplies, and transforms back; one undoes the first. The field enters and
// leaves row by row through callbacks, so that a caller's pointwise steps need no pass of their
// own.
class GridTransform final : public Transform {
 public:
  // Both are called from several threads at once, for different rows.
  using RowReader = FunctionRef<void(size_t row, double* values)>;
  using RowWriter = FunctionRef<void(size_t row, const double* values)>;

  GridTransform(const Grid& grid, const Threads& threads);

  void synthesize(ConstView<double> modes, View<double> field) override;
  void adjoint(ConstView<double> field, View<double> modes) override;

  // Y diag(table) Yᵀ. All rows are read before any is written.
  FilterSums convolve(ConstView<double> table, const RowSet& inputs, RowReader read,
                      const RowSet& outputs, RowWriter write);

  // Also in three passes. `change` works in place, and other rows count as changed to zero. The
  // grid must have  more than one row. The modes are *packed*: in the order in which the strips use
  // them, which the tables are not.
  FilterSums round_trip(const RoundTrip& trip, const RowSet& rows, RowReader change);

  const RowSet& all_rows() const { return all_rows_; }

 private:
  // One thread's work space.
  struct Worker {
    Buffer rows;        // kLanes rows
    Array<Pack> lines;  // a strip's lines, each `line_stride_` long
    Array<Pack> fft_work;
  };

  // A few adjacent columns, transformed together so that whole cache lines are used.
  struct Strip {
    size_t row;  // within its plane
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
  void transform_columns(size_t plane, const RowSet& rows, bool forward, Worker& worker);

  FilterSums for_strips(FunctionRef<FilterSums(const Strip&, Worker&)> body);
  void gather_strip(const Strip& strip, const RowSet& rows, Worker& worker);
  void scatter_strip(const Strip& strip, const RowSet& rows, Worker& worker);
  void transform_line(size_t axis, bool forward, Pack* line, Worker& worker) const;

  // An empty table stands for ones, and an empty input for zeros.
  template <typename Body>
  void for_strip_modes(const Strip& strip, ConstView<double> table, bool over_norm, bool packed,
                       const double* soon, const Body& body) const;
  double strips_from_modes(ConstView<double> table, ConstView<double> modes, bool packed,
                           const RowSet& rows);
  double strips_to_modes(const RoundTrip& trip, bool packed, const RowSet& rows);

  double* scratch_row(size_t row) {
    const size_t plane_rows = grid_.shape()[1];
    return scratch_.data() + row / plane_rows * plane_stride_ + row % plane_rows * row_stride_;
  }

  const Grid& grid_;
  Threads threads_;
  RowSet all_rows_;
  size_t padded_length_;  // of a row, in whole packs; the padding is always zero
  size_t row_stride_;
  size_t plane_stride_;
  size_t line_stride_;
  Buffer scratch_;
  std::vector<Worker> workers_;
  std::vector<FilterSums> task_sums_;

  // For each axis and position, the square of the factor that makes a coefficient orthonormal.
  std::array<std::vector<double>, 3> norms_;
};

}  // namespace fieldwright
