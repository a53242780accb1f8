#include "responses/mode_filter.hpp"

#include <algorithm>
#include <array>
#include <bit>
#include <cmath>

#include "base/errors.hpp"
#include "spaces/spectra.hpp"

namespace fieldwright {

namespace {

// The modes of one triple of frequencies: up to eight, since each axis has a cosine and, except at
// frequency zero and at Nyquist, a sine. Bit `axis` of a member's number says that it is the sine.
struct ModeGroup {
  unsigned sines = 0;  // the axes that have one
  std::array<size_t, 8> modes{};
  size_t first_entry = 0;

  bool has(unsigned member) const { return (member & ~sines) == 0; }
};

template <typename Body>
void for_each_group(const Grid& grid, const Team& team, const Body& body) {
  const auto& shape = grid.shape();
  const ModeBlock& block = grid.mode_block();
  const std::array<Share, 3> held{Share{0, shape[0]}, block.rows, block.cells};
  std::array<size_t, 3> counts{};
  for (size_t axis = 0; axis < 3; ++axis) counts[axis] = Grid::frequencies(held[axis]).size;
  const std::array<size_t, 3> strides{block.size(), block.cells.size, 1};
  team.for_blocks(counts[0] * counts[1] * counts[2], [&](size_t begin, size_t end) {
    for (size_t index = begin; index < end; ++index) {
      const std::array<size_t, 3> places{index / (counts[1] * counts[2]),
                                         index / counts[2] % counts[1], index % counts[2]};
      ModeGroup group;
      std::array<size_t, 3> cosines{};
      for (size_t axis = 0; axis < 3; ++axis) {
        const size_t frequency = Grid::frequency(held[axis].first) + places[axis];
        cosines[axis] = Grid::cosine(frequency) - held[axis].first;
        if (frequency != 0 && 2 * frequency != shape[axis]) group.sines |= 1U << axis;
        for (unsigned member = 0; member < 8; ++member) {
          group.modes[member] += (cosines[axis] + (member >> axis & 1U)) * strides[axis];
        }
      }
      group.first_entry = grid.table_row(cosines[0], cosines[1]) + cosines[2];
      body(group);
    }
  });
}

double parity(unsigned bits) { return std::popcount(bits) % 2 == 0 ? 1 : -1; }

}  // namespace

FieldFilter::FieldFilter(const ModeFilter& filter, const Team& team)
    : filter_(filter),
      team_(team),
      transform_(filter.space().make_transform(team)),
      modes_(filter.space().mode_count()) {}

void FieldFilter::apply(ConstView<double> input, View<double> output, bool adjoint) {
  const Space& space = filter_.space();
  require(input.size() == space.field_size() && output.size() == space.field_size(),
          "the field has the wrong size for its space");
  if (adjoint) {
    transform_->adjoint(input, modes_);
    filter_.apply(team_, modes_, modes_, true);
    space.analyze(team_, *transform_, modes_, output, true);
  } else {
    space.analyze(team_, *transform_, input, modes_, false);
    filter_.apply(team_, modes_, modes_, false);
    transform_->synthesize(modes_, output);
  }
}

TableFilter::TableFilter(const Space& space, ConstView<double> table)
    : ModeFilter(space), table_(table.size()) {
  require(table.size() == space.entry_shells().size(), "the filter needs a mode table");
  std::ranges::copy(table, table_.begin());
}

void TableFilter::apply(const Team& team, ConstView<double> input, View<double> output,
                        bool /*adjoint*/) const {
  scale_modes(space(), team, table_, input, output);
}

Buffer TableFilter::squared_gains(const Team& /*team*/) const {
  Buffer squares(table_.size());
  std::ranges::transform(table_, squares.begin(), [](double gain) { return gain * gain; });
  return squares;
}

KernelFilter::KernelFilter(const Grid& grid, ConstView<double> kernel)
    : ModeFilter(grid), grid_(grid), coefficients_(grid.mode_count()) {
  require(kernel.size() == grid.field_size(), "the kernel must have the shape of the grid");
  const Team team(1);
  grid.make_transform(team)->adjoint(kernel, coefficients_);
  // From orthonormal amplitudes to plain sums of cosines and sines.
  for_each_group(grid, team, [&](const ModeGroup& group) {
    const double members = 1U << static_cast<unsigned>(std::popcount(group.sines));
    const double factor = std::sqrt(static_cast<double>(grid.whole_size()) / members);
    for (unsigned member = 0; member < 8; ++member) {
      if (group.has(member)) coefficients_[group.modes[member]] *= factor;
    }
  });
}

// The convolution theorem with one imaginary unit for each axis: the units commute and each squares
// to −1. The adjoint conjugates all of them.
void KernelFilter::apply(const Team& team, ConstView<double> input, View<double> output,
                         bool adjoint) const {
  for_each_group(grid_, team, [&](const ModeGroup& group) {
    std::array<double, 8> product{};
    for (unsigned left = 0; left < 8; ++left) {
      if (!group.has(left)) continue;
      const double factor = coefficients_[group.modes[left]] * (adjoint ? parity(left) : 1);
      for (unsigned right = 0; right < 8; ++right) {
        if (!group.has(right)) continue;
        product[left ^ right] += parity(left & right) * factor * input[group.modes[right]];
      }
    }
    for (unsigned member = 0; member < 8; ++member) {
      if (group.has(member)) output[group.modes[member]] = product[member];
    }
  });
}

Buffer KernelFilter::squared_gains(const Team& team) const {
  Buffer squares(grid_.entry_shells().size());
  for_each_group(grid_, team, [&](const ModeGroup& group) {
    double sum = 0;
    for (unsigned member = 0; member < 8; ++member) {
      if (group.has(member)) sum += std::pow(coefficients_[group.modes[member]], 2);
    }
    squares[group.first_entry] = sum;
    if (group.has(4)) squares[group.first_entry + 1] = sum;  // the sine along the row
  });
  return squares;
}

}  // namespace fieldwright
