#include "spaces/grid.hpp"

#include <algorithm>
#include <cmath>
#include <limits>
#include <numbers>
#include <utility>

#include "base/errors.hpp"
#include "base/interrupt.hpp"
#include "spaces/grid_transform.hpp"

namespace fieldwright {

namespace {

// Values of k² that differ by rounding alone belong to one shell.
constexpr double kSameShell = 8 * std::numeric_limits<double>::epsilon();

constexpr size_t kFewestFloatCells = 32768;

// Replaces `squares` by its distinct values in order, and returns where each one went.
std::vector<std::uint32_t> rank_by_sorting(std::vector<double>& squares) {
  std::vector<std::pair<double, std::uint32_t>> sorted(squares.size());
  for (size_t i = 0; i < squares.size(); ++i) sorted[i] = {squares[i], i};
  size_t comparisons = 0;
  const auto less = [&](const auto& left, const auto& right) {
    if (++comparisons % 65536 == 0) InterruptScope::poll();
    return left.first < right.first;
  };
  if (!std::ranges::is_sorted(squares)) std::ranges::sort(sorted, less);
  std::vector<std::uint32_t> ranks(squares.size());
  squares.clear();
  for (const auto& [square, place] : sorted) {
    if (squares.empty() || square > squares.back() * (1 + kSameShell)) squares.push_back(square);
    ranks[place] = static_cast<std::uint32_t>(squares.size() - 1);
  }
  return ranks;
}

// The same in linear time, for small whole numbers.
std::vector<std::uint32_t> rank_by_counting(std::vector<double>& squares, size_t largest) {
  std::vector<std::uint32_t> rank_of(largest + 1, 0);
  for (const double square : squares) rank_of[static_cast<size_t>(square)] = 1;
  std::vector<double> distinct;
  for (size_t square = 0; square <= largest; ++square) {
    if (rank_of[square] == 0) continue;
    rank_of[square] = static_cast<std::uint32_t>(distinct.size());
    distinct.push_back(static_cast<double>(square));
  }
  std::vector<std::uint32_t> ranks(squares.size());
  for (size_t i = 0; i < ranks.size(); ++i) ranks[i] = rank_of[static_cast<size_t>(squares[i])];
  squares = std::move(distinct);
  return ranks;
}

// How many positions along an axis have this frequency.
double positions(size_t frequency, size_t length) {
  return frequency == 0 || 2 * frequency == length ? 1 : 2;
}

}  // namespace

Grid::Grid(const std::vector<size_t>& shape, const std::vector<double>& box) {
  require(!shape.empty() && shape.size() <= 3 && shape.size() == box.size(),
          "a grid has one to three axes, each with a number of cells and a length");
  std::vector<size_t> kept;
  double cells = 1;
  cell_volume_ = 1;
  for (size_t axis = 0; axis < shape.size(); ++axis) {
    require(shape[axis] > 0 && box[axis] > 0 && std::isfinite(box[axis]),
            "a grid's cell counts and lengths must be positive");
    cells *= static_cast<double>(shape[axis]);
    cell_volume_ *= box[axis] / static_cast<double>(shape[axis]);
    if (shape[axis] > 1) kept.push_back(axis);
  }
  require(cells < 0x1p42, "the grid has too many cells; use a coarser one");
  if (kept.empty()) kept.push_back(0);

  std::array<double, 3> lengths{};
  lengths.fill(box[kept.back()]);
  for (size_t i = 0; i < kept.size(); ++i) {
    const size_t inner_axis = i + 1 == kept.size() ? 2 : i;
    shape_[inner_axis] = shape[kept[i]];
    lengths[inner_axis] = box[kept[i]];
  }
  field_size_ = mode_count_ = row_count() * row_length();
  for (const size_t length : shape_) {
    std::get<Ffts<double>>(ffts_).emplace_back(length, row_count() == 1);
    if (row_count() > 1 && field_size_ >= kFewestFloatCells) {
      std::get<Ffts<float>>(ffts_).emplace_back(length, false);
    }
  }

  runs_.reserve(row_count());
  for (size_t plane = 0; plane < shape_[0]; ++plane) {
    for (size_t row = 0; row < shape_[1]; ++row) {
      runs_.push_back({runs_.size() * row_length(), table_row(plane, row), row_length()});
    }
  }
  find_shells(lengths);
}

void Grid::find_shells(const std::array<double, 3>& box) {
  // k² for every triple of frequencies, in units of the last axis's fundamental.
  std::array<std::vector<double>, 3> axis_squares;
  double triples = 1;
  for (size_t axis = 0; axis < 3; ++axis) {
    const double unit = box[2] / box[axis];
    for (size_t f = 0; f <= shape_[axis] / 2; ++f) {
      axis_squares[axis].push_back(std::pow(static_cast<double>(f) * unit, 2));
    }
    triples *= static_cast<double>(axis_squares[axis].size());
  }
  require(triples < 0x1p32, "the grid has too many cells; use a coarser one");
  std::vector<double> squares;
  squares.reserve(static_cast<size_t>(triples));
  for (const double first : axis_squares[0]) {
    for (const double second : axis_squares[1]) {
      for (const double third : axis_squares[2]) squares.push_back(first + second + third);
    }
  }
  const double largest = squares.back();
  const bool countable = box[0] == box[2] && box[1] == box[2] && largest <= 8 * triples;
  const auto ranks = countable ? rank_by_counting(squares, static_cast<size_t>(largest))
                               : rank_by_sorting(squares);

  wavenumbers_.reserve(squares.size());
  for (const double square : squares) {
    wavenumbers_.push_back(2 * std::numbers::pi / box[2] * std::sqrt(square));
  }
  multiplicities_.assign(squares.size(), 0);
  entry_shells_.reserve(axis_squares[0].size() * axis_squares[1].size() * row_length());
  const std::uint32_t* row_ranks = ranks.data();
  for (size_t first = 0; first <= shape_[0] / 2; ++first) {
    for (size_t second = 0; second <= shape_[1] / 2; ++second) {
      const double rows = positions(first, shape_[0]) * positions(second, shape_[1]);
      for (size_t cell = 0; cell < row_length(); ++cell) {
        entry_shells_.push_back(row_ranks[frequency(cell)]);
        multiplicities_[entry_shells_.back()] += rows;
      }
      row_ranks += axis_squares[2].size();
    }
    InterruptScope::poll();
  }
}

std::unique_ptr<Transform> Grid::make_transform(const Team& team) const {
  return std::make_unique<GridTransform>(*this, team);
}

void Grid::analyze(const Team& /*team*/, Transform& transform, ConstView<double> input,
                   View<double> output, bool adjoint) const {
  if (adjoint) {
    transform.synthesize(input, output);
  } else {
    transform.adjoint(input, output);
  }
}

}  // namespace fieldwright
