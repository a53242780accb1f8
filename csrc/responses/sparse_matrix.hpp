#pragma once

#include <cstdint>
#include <vector>

#include "responses/operator.hpp"

namespace fieldwright {

// A matrix in compressed rows: point samples, or a user's sparse response.
class SparseMatrix final : public Operator {
 public:
  SparseMatrix(size_t inputs, ConstView<std::int64_t> row_starts, ConstView<std::int64_t> columns,
               ConstView<double> values);

  void apply(const Team& team, ConstView<double> input, View<double> output) const override;
  void apply_adjoint(const Team& team, ConstView<double> input, View<double> output) const override;

  struct Row {
    ConstView<size_t> columns;
    ConstView<double> values;
  };

  Row row(size_t index) const {
    const size_t first = row_starts_[index];
    const size_t count = row_starts_[index + 1] - first;
    return {{columns_.data() + first, count}, {values_.data() + first, count}};
  }

 private:
  std::vector<size_t> row_starts_;
  std::vector<size_t> columns_;
  std::vector<double> values_;
};

}  // namespace fieldwright
