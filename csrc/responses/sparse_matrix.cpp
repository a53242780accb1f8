#include "responses/sparse_matrix.hpp"

#include <algorithm>

#include "base/errors.hpp"
#include "base/vectors.hpp"

namespace fieldwright {

SparseMatrix::SparseMatrix(size_t inputs, ConstView<std::int64_t> row_starts,
                           ConstView<std::int64_t> columns, ConstView<double> values)
    : Operator(row_starts.size() - 1, inputs),
      row_starts_(row_starts.begin(), row_starts.end()),
      columns_(columns.begin(), columns.end()),
      values_(values.begin(), values.end()) {
  require(!row_starts_.empty() && std::ranges::is_sorted(row_starts_) &&
              row_starts_.back() <= columns_.size() && columns_.size() == values_.size() &&
              std::ranges::all_of(columns_, [=](size_t column) { return column < inputs; }),
          "the sparse matrix has indices outside its shape; build it again");
}

void SparseMatrix::apply(const Team& team, ConstView<double> input, View<double> output) const {
  team.for_blocks(outputs(), [&](size_t begin, size_t end) {
    for (size_t row = begin; row < end; ++row) {
      double sum = 0;
      for (size_t i = row_starts_[row]; i < row_starts_[row + 1]; ++i) {
        sum += values_[i] * input[columns_[i]];
      }
      output[row] = sum;
    }
  });
}

void SparseMatrix::apply_adjoint(const Team& team, ConstView<double> input,
                                 View<double> output) const {
  fill(team, output, 0);
  // One thread, since rows share columns.
  Team(1).for_blocks(outputs(), [&](size_t begin, size_t end) {
    for (size_t row = begin; row < end; ++row) {
      for (size_t i = row_starts_[row]; i < row_starts_[row + 1]; ++i) {
        output[columns_[i]] += values_[i] * input[row];
      }
    }
  });
}

}  // namespace fieldwright
