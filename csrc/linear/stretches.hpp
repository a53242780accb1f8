// Vectors that hold only the part of each row of a grid from its first observed cell to its last.
#pragma once

#include <algorithm>
#include <vector>

#include "spaces/grid_passes.hpp"

namespace fieldwright {

struct Stretch {
  size_t column;  // of its first cell in the row
  size_t cell;    // … in a field
  size_t start;   // … in a vector
  size_t length;
};

class Stretches {
 public:
  // Cells of zero weight are not observed.
  Stretches(const Grid& grid, ConstView<double> weights, const Team& team);

  size_t vector_size() const { return starts_.back(); }
  size_t row_count() const { return grid_.row_count(); }
  const RowSet& seen_rows() const { return seen_rows_; }

  Stretch operator[](size_t row) const {
    return {first_columns_[row], row * grid_.row_length() + first_columns_[row], starts_[row],
            starts_[row + 1] - starts_[row]};
  }

  // These call the body for each row, from several threads at once. The last two combine its
  // values, on all ranks.
  void for_each(FunctionRef<void(const Stretch&)> body) const;
  double sum(FunctionRef<double(const Stretch&)> body) const;
  double max(FunctionRef<double(const Stretch&)> body) const;

  // Fills a whole row with value(i) along its stretch, and zero elsewhere.
  template <typename Real, typename Value>
  void expand(const Stretch& part, Real* row, const Value& value) const {
    Real* target = std::fill_n(row, part.column, Real{0});
#pragma omp simd
    for (size_t i = 0; i < part.length; ++i) target[i] = value(i);
    std::fill(target + part.length, row + grid_.row_length(), Real{0});
  }

 private:
  void for_rows(FunctionRef<void(size_t row)> body) const;
  std::vector<double> map(FunctionRef<double(const Stretch&)> body) const;
  RowSet find(ConstView<double> weights);

  const Grid& grid_;
  Team team_;
  std::vector<size_t> first_columns_;
  std::vector<size_t> starts_;
  RowSet seen_rows_;
};

}  // namespace fieldwright
