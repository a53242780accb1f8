#include "model/density_prior.hpp"

#include <algorithm>
#include <cmath>
#include <numbers>

#include "base/errors.hpp"
#include "base/vectors.hpp"
#include "spaces/grid_transform.hpp"
#include "spaces/legendre.hpp"
#include "spaces/spectra.hpp"
#include "spaces/zonal.hpp"

namespace fieldwright {

namespace {

using Series = std::vector<double>;

constexpr double kLargestLogVariance = 60;  // exp(−σ² / 2) would be next to nothing
constexpr size_t kMostCorrections = 300;

constexpr const char* kAnticorrelated =
    "This power gives δ a correlation of −1 or less at some distance, which no lognormal field "
    "has. Check its units, or give the spectrum of log(1 + δ) with power_of='log'.";

// Replaces the mode table of δ by that of log(1 + δ), by Eq. 15. Entries may come out negative.
void to_log_variances(const Grid& grid, const Team& team, View<double> table) {
  const auto shape = grid.shape();
  // The modes of a spike in cell 0 are products of these. Only cosines have any of it.
  const auto spike = [&](size_t axis, size_t position) {
    if (position > 0 && position % 2 == 0) return 0.0;
    const bool paired = position > 0 && position + 1 < shape[axis];
    return std::sqrt((paired ? 2 : 1) / static_cast<double>(shape[axis]));
  };
  const auto [rows, cells] = grid.mode_block();
  const size_t length = cells.size;
  std::vector<double> along_row(length);
  for (size_t i = 0; i < length; ++i) along_row[i] = spike(2, cells.first + i);
  Buffer work(std::max(grid.mode_count(), grid.field_size()));
  const View<double> modes{work.data(), grid.mode_count()};
  const View<double> field{work.data(), grid.field_size()};
  team.for_size(modes.size()).for_tasks(shape[0], [&](size_t plane, size_t) {
    for (size_t row = 0; row < rows.size; ++row) {
      const double factor = spike(0, plane) * spike(1, rows.first + row);
      const double* entries = table.data() + grid.table_row(plane, row);
      double* target = modes.data() + (plane * rows.size + row) * length;
      for (size_t i = 0; i < length; ++i) target[i] = factor * along_row[i] * entries[i];
    }
  });
  GridTransform transform(grid, team);
  transform.synthesize(modes, field);
  for_each_index(team, field.size(), [=](size_t i) { field[i] = std::log1p(field[i]); });
  transform.adjoint(field, modes);
  require(std::isfinite(grid.team().front(modes)), kAnticorrelated);

  const Share row_frequencies = Grid::frequencies(rows);
  for (size_t first = 0; first <= shape[0] / 2; ++first) {
    for (size_t second = row_frequencies.first; second < row_frequencies.end(); ++second) {
      const size_t plane = Grid::cosine(first);
      const size_t row = Grid::cosine(second) - rows.first;
      const double factor = spike(0, plane) * spike(1, rows.first + row);
      for (size_t i = 0; i < length; ++i) {
        const size_t cell = Grid::cosine(Grid::frequency(cells.first + i)) - cells.first;
        table[grid.table_row(plane, row) + i] =
            modes[(plane * rows.size + row) * length + cell] / (factor * along_row[cell]);
      }
    }
  }
}

// Eq. 15 on the sphere, for the harmonic coefficients of the correlation function. Cut at lmax it
// would miss, so it is corrected until δ has the wanted ones.
Series log_correlation(const Series& wanted) {
  const GaussRule rule(2 * wanted.size() + 64);
  const auto values_of = [&](const Series& coefficients) {
    Series values(rule.weights.size());
    zonal_values(coefficients, rule.colatitudes, values);
    return values;
  };
  const auto coefficients_of = [&](Series values) {
    for (size_t i = 0; i < values.size(); ++i) values[i] *= rule.weights[i];
    Series coefficients(wanted.size());
    zonal_coefficients(rule.colatitudes, values, coefficients);
    return coefficients;
  };
  const auto bound = [](const Series& coefficients) {
    return sum_range(0, coefficients.size(), [&](size_t l) {
      return std::abs(coefficients[l]) * std::sqrt(static_cast<double>(2 * l + 1));
    });
  };

  Series values = values_of(wanted);
  const auto [least, greatest] = std::ranges::minmax(values);
  require(least > -1, kAnticorrelated);
  for (double& value : values) value = std::log1p(value);
  Series found = coefficients_of(values);
  const double spread = (1 + greatest) / (1 + least);
  // By Kantorovich's inequality.
  const double damping = 2 / (1 + (1 + spread) * (1 + spread) / (4 * spread));
  for (size_t count = 0; count < kMostCorrections; ++count) {
    Series reached = values_of(found);
    for (double& value : reached) value = std::expm1(value);
    Series step = coefficients_of(reached);
    for (size_t l = 0; l < step.size(); ++l) step[l] = wanted[l] - step[l];
    values = values_of(step);
    for (size_t i = 0; i < values.size(); ++i) values[i] /= 1 + reached[i];
    step = coefficients_of(values);
    for (size_t l = 0; l < step.size(); ++l) found[l] += damping * step[l];
    if (bound(step) <= 1e-8 * bound(found)) break;
  }
  return found;
}

void to_log_variances_on_sphere(const Space& sphere, View<double> table) {
  const auto degrees = sphere.entry_shells();
  const auto per_variance = [&](size_t l) {
    return sphere.cell_volume() * std::sqrt(sphere.multiplicities()[l] / (4 * std::numbers::pi));
  };
  Series wanted(sphere.wavenumbers().size());
  for (size_t i = 0; i < table.size(); ++i) {
    wanted[degrees[i]] = table[i] * per_variance(degrees[i]);
  }
  const Series found = log_correlation(wanted);
  for (size_t i = 0; i < table.size(); ++i) table[i] = found[degrees[i]] / per_variance(degrees[i]);
}

}  // namespace

PriorMoments make_density_prior(const Space& space, const Team& team, bool lognormal, bool of_log,
                                View<double> table) {
  require(table.size() == space.entry_shells().size(), "the prior needs a mode table");
  if (lognormal && !of_log) {
    if (const auto* grid = dynamic_cast<const Grid*>(&space)) {
      to_log_variances(*grid, team, table);
    } else {
      to_log_variances_on_sphere(space, table);
    }
  }
  const double unclipped = table_variance(space, table);
  for (double& entry : table) entry = std::max(entry, 0.0);
  const double variance = table_variance(space, table);
  if (lognormal && !(variance <= kLargestLogVariance)) {
    throw InvalidInput(
        phrase("This power gives log(1 + δ) a variance of %.3g in a cell, where a few is usual. "
               "Check the units of power and of the box, and power_of.",
               variance));
  }
  return {lognormal ? -variance / 2 : 0, variance, variance > 0 ? 1 - unclipped / variance : 0};
}

}  // namespace fieldwright
