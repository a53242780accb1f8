#include "inference/lognormal.hpp"

#include <cmath>

#include "base/errors.hpp"
#include "base/vectors.hpp"
#include "spaces/grid_transform.hpp"

namespace fieldwright {

bool to_log_variances(const Grid& grid, const Threads& threads, View<double> table) {
  require(table.size() == grid.entry_shells().size(), "the prior needs a mode table");
  const auto shape = grid.shape();
  // The modes of a spike in cell 0 are products of these. Only cosines have any of it.
  const auto spike = [&](size_t axis, size_t position) {
    if (position > 0 && position % 2 == 0) return 0.0;
    const bool paired = position > 0 && position + 1 < shape[axis];
    return std::sqrt((paired ? 2 : 1) / static_cast<double>(shape[axis]));
  };
  std::vector<double> along_row(shape[2]);
  for (size_t i = 0; i < shape[2]; ++i) along_row[i] = spike(2, i);
  Buffer modes(grid.mode_count());
  const size_t length = shape[2];
  threads.for_size(modes.size()).for_tasks(shape[0], [&](size_t plane, size_t) {
    for (size_t row = 0; row < shape[1]; ++row) {
      const double factor = spike(0, plane) * spike(1, row);
      const double* entries = &table[grid.table_row(plane, row)];
      double* target = &modes[(plane * shape[1] + row) * length];
      for (size_t i = 0; i < length; ++i) target[i] = factor * along_row[i] * entries[i];
    }
  });
  GridTransform transform(grid, threads);
  transform.synthesize(modes, modes);
  for_each_index(threads, modes.size(), [&](size_t i) { modes[i] = std::log1p(modes[i]); });
  transform.adjoint(modes, modes);
  if (!std::isfinite(modes[0])) return false;

  const auto cosine = [](size_t frequency) { return frequency == 0 ? 0 : 2 * frequency - 1; };
  for (size_t first = 0; first <= shape[0] / 2; ++first) {
    for (size_t second = 0; second <= shape[1] / 2; ++second) {
      const size_t plane = cosine(first);
      const size_t row = cosine(second);
      const double factor = spike(0, plane) * spike(1, row);
      for (size_t i = 0; i < length; ++i) {
        const size_t cell = cosine(Grid::frequency(i));
        table[grid.table_row(plane, row) + i] =
            modes[(plane * shape[1] + row) * length + cell] / (factor * along_row[cell]);
      }
    }
  }
  return true;
}

}  // namespace fieldwright
