#include "responses/survey_operator.hpp"

#include <algorithm>
#include <cmath>

#include "base/errors.hpp"
#include "base/vectors.hpp"

namespace fieldwright {

Array<float> RadialTable::in_cells(const Grid& grid, const Placement& placement) const {
  if (values.empty()) return {};
  const auto& shape = grid.shape();
  require(std::ranges::min(shape) > 1, "distances need a grid of three axes");
  require(values.size() > 1 && farthest > nearest, "a table needs two distances");
  const auto square = [&](size_t axis, size_t index) {
    const double centre =
        placement.origin[axis] + (static_cast<double>(index) + 0.5) * placement.cell_size[axis];
    return centre * centre;
  };
  std::vector<double> along(shape[2]);
  for (size_t i = 0; i < along.size(); ++i) along[i] = square(2, i);
  const auto last = static_cast<double>(values.size() - 1);
  const double per_length = last / (farthest - nearest);
  Array<float> cells(grid.field_size());
  for (size_t row = 0; row < grid.row_count(); ++row) {
    const double across = square(0, grid.slab().first + row / shape[1]) + square(1, row % shape[1]);
    float* target = &cells[row * shape[2]];
    for (size_t i = 0; i < along.size(); ++i) {
      const double place = (std::sqrt(across + along[i]) - nearest) * per_length;
      const auto below = static_cast<int>(std::clamp(place, 0.0, last - 1));
      const double* pair = values.data() + below;
      target[i] = static_cast<float>(pair[0] + (place - below) * (pair[1] - pair[0]));
    }
  }
  return cells;
}

double SurveyOperator::mean_of(const Team& team, ConstView<double> field) const {
  return sum_each_index(grid_.team(team), field.size(), [=](size_t i) { return field[i]; }) /
         static_cast<double>(grid_.whole_size());
}

Growth::Growth(const Grid& grid, const Placement& placement, const RadialTable& factors)
    : SurveyOperator(grid), factors_(factors.in_cells(grid, placement)) {
  require(factors_.exists(), "growth needs its factors");
}

void Growth::apply(const Team& team, ConstView<double> input, View<double> output) const {
  const double mean = mean_of(team, input);
  for_each_index(team, inputs(), [=, factors = factors_.data()](size_t i) {
    output[i] = mean + factors[i] * (input[i] - mean);
  });
}

void Growth::apply_adjoint(const Team& team, ConstView<double> input, View<double> output) const {
  const float* factors = factors_.data();
  const auto rest = [=](size_t i) { return input[i] - factors[i] * input[i]; };
  const double mean =
      sum_each_index(grid().team(team), inputs(), rest) / static_cast<double>(grid().whole_size());
  for_each_index(team, inputs(), [=](size_t i) { output[i] = mean + factors[i] * input[i]; });
}

}  // namespace fieldwright
