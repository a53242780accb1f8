// Which of a grid's modes share a wavenumber.
#include <algorithm>
#include <cmath>
#include <limits>
#include <numbers>
#include <utility>

#include "base/errors.hpp"
#include "base/interrupt.hpp"
#include "spaces/grid.hpp"

namespace fieldwright {

namespace {

// Values of k² that differ by rounding alone belong to one shell.
constexpr double kSameShell = 8 * std::numeric_limits<double>::epsilon();

// Every rank holds all shells. A cube of 4096³ has fewer than the first of these, but a box with
// unequal sides may have one for each triple of frequencies. Beyond the second number of triples, a
// distributed grid therefore merges values of k² within the third, relatively: a few million
// remain.
constexpr double kMostCounted = 0x1p24;
constexpr double kMostSorted = 0x1p22;
constexpr double kMergedWidth = 2e-6;

// For each axis and frequency, k² in units of the last axis's fundamental.
using AxisSquares = std::array<std::vector<double>, 3>;

struct Shells {
  std::vector<double> squares;
  std::vector<double> multiplicities;
  std::vector<std::uint32_t> of_entries;
};

// Calls body(triple of frequencies, k², number of modes) for each entry of this rank's tables.
template <typename Body>
void for_entries(const Grid& grid, const AxisSquares& squares, const Body& body) {
  const auto positions = [&](size_t axis, size_t frequency) {
    return frequency == 0 || 2 * frequency == grid.shape()[axis] ? 1.0 : 2.0;
  };
  const Share rows = Grid::frequencies(grid.mode_block().rows);
  const Share cells = grid.mode_block().cells;
  for (size_t first = 0; first < squares[0].size(); ++first) {
    for (size_t second = rows.first; second < rows.end(); ++second) {
      const double modes = positions(0, first) * positions(1, second);
      const double across = squares[0][first] + squares[1][second];
      const size_t start = (first * squares[1].size() + second) * squares[2].size();
      for (size_t cell = cells.first; cell < cells.end(); ++cell) {
        const size_t third = Grid::frequency(cell);
        body(start + third, across + squares[2][third], modes);
      }
    }
    InterruptScope::poll();
  }
}

// In linear time, from a key below `keys` that rises with k². Unless it is `exact`, and so k²
// itself, a shell has the mean of its modes.
template <typename Key>
Shells count_shells(const Grid& grid, const AxisSquares& squares, size_t keys, bool exact,
                    const Key& key_of) {
  std::vector<double> counts(keys, 0.0);
  std::vector<double> sums(exact ? 0 : keys, 0.0);
  for_entries(grid, squares, [&](size_t, double square, double modes) {
    const size_t key = key_of(square);
    counts[key] += modes;
    if (!exact) sums[key] += modes * square;
  });
  grid.team().sum(counts);
  grid.team().sum(sums);
  Shells shells;
  for (size_t key = 0; key < keys; ++key) {
    if (counts[key] == 0) continue;
    shells.squares.push_back(exact ? static_cast<double>(key) : sums[key] / counts[key]);
    shells.multiplicities.push_back(counts[key]);
    counts[key] = static_cast<double>(shells.squares.size() - 1);  // from here on, its shell
  }
  shells.of_entries.reserve(grid.table_row(1, 0) * squares[0].size());
  for_entries(grid, squares, [&](size_t, double square, double) {
    shells.of_entries.push_back(static_cast<std::uint32_t>(counts[key_of(square)]));
  });
  return shells;
}

Shells sort_shells(const Grid& grid, const AxisSquares& squares) {
  std::vector<std::pair<double, std::uint32_t>> sorted;
  sorted.reserve(squares[0].size() * squares[1].size() * squares[2].size());
  for (const double first : squares[0]) {
    for (const double second : squares[1]) {
      for (const double third : squares[2])
        sorted.emplace_back(first + second + third, sorted.size());
    }
  }
  size_t comparisons = 0;
  const auto less = [&](const auto& left, const auto& right) {
    if (++comparisons % 65536 == 0) InterruptScope::poll();
    return left.first < right.first;
  };
  if (!grid.is_line()) std::ranges::sort(sorted, less);
  Shells shells;
  std::vector<std::uint32_t> of_triples(sorted.size());
  for (const auto& [square, triple] : sorted) {
    if (shells.squares.empty() || square > shells.squares.back() * (1 + kSameShell))
      shells.squares.push_back(square);
    of_triples[triple] = static_cast<std::uint32_t>(shells.squares.size() - 1);
  }
  decltype(sorted)().swap(sorted);
  shells.multiplicities.assign(shells.squares.size(), 0);
  shells.of_entries.reserve(grid.table_row(1, 0) * squares[0].size());
  for_entries(grid, squares, [&](size_t triple, double, double modes) {
    shells.multiplicities[shells.of_entries.emplace_back(of_triples[triple])] += modes;
  });
  grid.team().sum(shells.multiplicities);
  return shells;
}

}  // namespace

void Grid::find_shells() {
  AxisSquares squares;
  double triples = 1;
  double least = HUGE_VAL;  // above zero
  double largest = 0;
  for (size_t axis = 0; axis < 3; ++axis) {
    const double unit = box_[2] / box_[axis];
    for (size_t f = 0; f <= shape_[axis] / 2; ++f)
      squares[axis].push_back(std::pow(static_cast<double>(f) * unit, 2));
    triples *= static_cast<double>(squares[axis].size());
    largest += squares[axis].back();
    if (shape_[axis] > 1) least = std::min(least, squares[axis][1]);
  }
  const bool distributed = team().is_distributed();
  Shells shells;
  if (box_[0] == box_[2] && box_[1] == box_[2] && largest <= 8 * triples &&
      largest < (distributed ? kMostCounted : 0x1p32)) {
    shells = count_shells(*this, squares, static_cast<size_t>(largest) + 1, true,
                          [](double square) { return static_cast<size_t>(square); });
  } else if (distributed && triples > kMostSorted) {
    const auto key_of = [=](double square) {
      return square == 0 ? 0 : 1 + static_cast<size_t>(std::log(square / least) / kMergedWidth);
    };
    shells = count_shells(*this, squares, key_of(largest) + 2, false, key_of);
  } else {
    require(triples < 0x1p32, "the grid has too many cells; use a coarser one");
    shells = sort_shells(*this, squares);
  }
  wavenumbers_ = std::move(shells.squares);
  for (double& k : wavenumbers_) k = 2 * std::numbers::pi / box_[2] * std::sqrt(k);
  multiplicities_ = std::move(shells.multiplicities);
  entry_shells_ = std::move(shells.of_entries);
}

}  // namespace fieldwright
