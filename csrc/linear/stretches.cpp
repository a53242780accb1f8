#include "linear/stretches.hpp"

#include <numeric>

#include "base/vectors.hpp"

namespace fieldwright {

namespace {

constexpr size_t kTaskCells = 32768;

}  // namespace

Stretches::Stretches(const Grid& grid, ConstView<double> weights, const Team& team)
    : grid_(grid),
      team_(grid.team(team).for_size(grid.field_size())),
      first_columns_(grid.row_count(), 0),
      starts_(grid.row_count() + 1, 0),
      seen_rows_(find(weights)) {}

RowSet Stretches::find(ConstView<double> weights) {
  const size_t length = grid_.row_length();
  for_rows([&](size_t row) {
    const double* cells = &weights[row * length];
    size_t first = 0;
    size_t last = length;
    while (first < last && cells[first] == 0) ++first;
    while (first < last && cells[last - 1] == 0) --last;
    first_columns_[row] = first < last ? first : 0;
    starts_[row + 1] = last - first;
  });
  std::partial_sum(starts_.begin(), starts_.end(), starts_.begin());
  return {grid_, [&](size_t row) { return starts_[row + 1] > starts_[row]; }};
}

void Stretches::for_rows(FunctionRef<void(size_t)> body) const {
  const size_t rows = grid_.row_count();
  const size_t per_task = ceil_div(kTaskCells, grid_.row_length());
  team_.for_tasks(ceil_div(rows, per_task), [&](size_t task, size_t) {
    for (size_t row = task * per_task; row < std::min(rows, (task + 1) * per_task); ++row)
      body(row);
  });
}

void Stretches::for_each(FunctionRef<void(const Stretch&)> body) const {
  for_rows([&](size_t row) { body((*this)[row]); });
}

std::vector<double> Stretches::map(FunctionRef<double(const Stretch&)> body) const {
  std::vector<double> values(grid_.row_count());
  for_rows([&](size_t row) { values[row] = body((*this)[row]); });
  return values;
}

double Stretches::sum(FunctionRef<double(const Stretch&)> body) const {
  const std::vector<double> values = map(body);
  return team_.sum(std::accumulate(values.begin(), values.end(), 0.0));
}

double Stretches::max(FunctionRef<double(const Stretch&)> body) const {
  return largest_value(team_, map(body));
}

}  // namespace fieldwright
