#include "spaces/spectra.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "base/errors.hpp"
#include "base/interrupt.hpp"
#include "base/random.hpp"
#include "base/vectors.hpp"
#include "spaces/grid.hpp"

namespace fieldwright {

void scale_modes(const Space& space, const Team& team, ConstView<double> table,
                 ConstView<double> input, View<double> output) {
  space.for_each_mode(
      team, [=](size_t mode, size_t entry) { output[mode] = table[entry] * input[mode]; });
}

std::vector<double> mode_variances(const Space& space, ConstView<double> power) {
  require(power.size() == space.wavenumbers().size(), "power needs one value for each shell");
  std::vector<double> variances(power.size());
  for (size_t shell = 0; shell < power.size(); ++shell) {
    variances[shell] = power[shell] / space.cell_volume();
    require(std::isfinite(variances[shell]) && variances[shell] >= 0,
            "the power over the volume of a cell must be finite and not negative; check the units");
  }
  space.team().require_same(variances, "The power");
  return variances;
}

std::vector<double> shell_values(const Space& space, ConstView<double> table, double above) {
  const auto shells = space.entry_shells();
  std::vector<double> values(space.wavenumbers().size());
  for (size_t entry = 0; entry < table.size(); ++entry) {
    if (table[entry] > above) values[shells[entry]] = table[entry];
  }
  const Team team = space.team();
  if (!team.is_distributed()) return values;
  // In one process's table the entries go plane by plane, and within a plane rank by rank.
  const size_t per_plane = static_cast<const Grid&>(space).table_row(1, 0);
  std::vector<double> own(values.size(), -1.0);
  for (size_t entry = 0; entry < table.size(); ++entry) {
    const size_t order = entry / per_plane * team.rank_count() + team.rank();
    if (table[entry] > above) own[shells[entry]] = static_cast<double>(order);
  }
  std::vector<double> last = own;
  team.max(last);
  for (size_t shell = 0; shell < values.size(); ++shell) {
    if (own[shell] != last[shell]) values[shell] = 0;
  }
  team.sum(values);
  return values;
}

Buffer make_amplitudes(const Team& team, ConstView<double> variances) {
  Buffer table(variances.size());
  for_each_index(team, table.size(), [&](size_t i) { table[i] = std::sqrt(variances[i]); });
  return table;
}

double table_variance(const Space& space, ConstView<double> table) {
  double sum = 0;
  for (const ModeRun& run : space.runs()) {
    sum += sum_range(run.first_entry, run.first_entry + run.length,
                     [=](size_t i) { return table[i]; });
  }
  return space.team().sum(sum) / static_cast<double>(space.whole_size());
}

void add_shell_products(const Space& space, ConstView<double> left, ConstView<double> right,
                        View<double> sums) {
  const auto shells = space.entry_shells();
  const Team team = space.team();
  if (team.rank() > 0) std::ranges::fill(sums, 0.0);  // the first rank's count for all
  for (const ModeRun& run : space.runs()) {
    for (size_t i = 0; i < run.length; ++i) {
      const size_t mode = run.first_mode + i;
      sums[shells[run.first_entry + i]] += left[mode] * right[mode];
    }
    InterruptScope::poll();
  }
  team.sum(sums);
}

void draw_field(const Space& space, const Team& team, ConstView<double> variances,
                std::uint64_t seed, View<double> field, const Correlations& correlations) {
  require(field.size() == space.field_size(), "the field has the wrong size for its space");
  require(variances.size() == space.entry_shells().size(), "the prior needs a mode table");
  Buffer modes(space.mode_count());
  RandomStream{.seed = seed, .purpose = Purpose::kPriorField}.normal(team, space.mode_layout(false),
                                                                     modes);
  space.for_each_mode(
      team, [&](size_t mode, size_t entry) { modes[mode] *= std::sqrt(variances[entry]); });
  correlations.apply(space, team, modes);
  space.make_transform(team)->synthesize(modes, field);
}

void measure_power(const Space& space, const Team& team, ConstView<double> field,
                   View<double> power) {
  require(field.size() == space.field_size(), "the field has the wrong size for its space");
  const size_t shells = space.wavenumbers().size();
  require(power.size() == spectrum_count(space) * space.component_shells(),
          "power needs one value for each shell");
  Buffer modes(space.mode_count());
  space.analyze(team, *space.make_transform(team), field, modes, false);
  std::ranges::fill(power, 0.0);
  add_shell_squares(space, modes, power);
  if (power.size() > shells) {
    // Each component with the next gives healpy's order.
    Buffer next(modes.size());
    std::ranges::rotate_copy(modes, &modes[modes.size() / space.components()], next.begin());
    std::vector<double> products(shells, 0.0);
    add_shell_products(space, modes, next, products);
    std::copy_n(products.begin(), power.size() - shells, &power[shells]);
  }
  for (size_t i = 0; i < power.size(); ++i)
    power[i] *= space.cell_volume() / space.multiplicities()[i % shells];
}

}  // namespace fieldwright
