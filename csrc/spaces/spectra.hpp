// Between values for each shell, mode tables, and fields.
#pragma once

#include <cmath>
#include <cstdint>
#include <vector>

#include "base/buffer.hpp"
#include "spaces/correlations.hpp"

namespace fieldwright {

// The mode table whose entries are value(shell).
template <typename Value>
Buffer make_table(const Space& space, const Team& team, const Value& value) {
  const auto shells = space.entry_shells();
  Buffer table(shells.size());
  team.for_blocks(shells.size(), [&](size_t begin, size_t end) {
    for (size_t entry = begin; entry < end; ++entry) table[entry] = value(shells[entry]);
  });
  return table;
}

// output = table × input, for each mode. The two may be the same array.
void scale_modes(const Space& space, const Team& team, ConstView<double> table,
                 ConstView<double> input, View<double> output);

// The eigenvalue of the covariance S in each shell, given the power there.
std::vector<double> mode_variances(const Space& space, ConstView<double> power);

// The value that a mode table has in each shell: that of the shell's last entry above a limit, or
// zero if there is none.
std::vector<double> shell_values(const Space& space, ConstView<double> table,
                                 double above = -HUGE_VAL);

// The table of S^½ from that of S.
Buffer make_amplitudes(const Team& team, ConstView<double> variances);

// The variance of one cell of a field whose modes have this table of variances.
double table_variance(const Space& space, ConstView<double> table);

// Adds the product of each mode's two values, or its square, to the sum of its shell.
void add_shell_products(const Space& space, ConstView<double> left, ConstView<double> right,
                        View<double> sums);
inline void add_shell_squares(const Space& space, ConstView<double> modes, View<double> sums) {
  add_shell_products(space, modes, modes, sums);
}

// `variances` is a mode table.
void draw_field(const Space& space, const Team& team, ConstView<double> variances,
                std::uint64_t seed, View<double> field, const Correlations& correlations = {});

// The mean power of the field in each shell, followed by any cross-spectra.
void measure_power(const Space& space, const Team& team, ConstView<double> field,
                   View<double> power);

}  // namespace fieldwright
