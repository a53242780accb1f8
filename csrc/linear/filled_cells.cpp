#include "linear/filled_cells.hpp"

#include <algorithm>
#include <cmath>
#include <numbers>
#include <numeric>
#include <type_traits>

#include "base/vectors.hpp"

namespace fieldwright {

namespace {

// A level stands for the waves of this many radians in a cell. Where the signal grows by more than
// the next factor from one level to the next, the finer one is trusted more than in proportion, up
// to the third. These gave the fewest iterations on surveys and on spectra from k⁻² to k⁻⁴.
constexpr double kRadiansPerCell = 2;
constexpr double kGentleGrowth = 4;
constexpr double kMostBoost = 4;
constexpr double kMostTrust = 1e12;

// Linear interpolation leaves too much of the waves of a spectrum that falls by more than this
// factor in an octave, unless all cells with data keep their own values.
constexpr double kSteepestFall = 100;

// It also takes a wave to be at least as strong as shorter ones. So many entries of the table may
// be weaker by more than the next factor.
constexpr size_t kMostWeakEntries = 30;
constexpr double kWeakness = 10;

// An axis is halved once its cells are at most this much longer than the shortest.
constexpr double kMostElongation = 1.5;

// Infinite along an axis of one cell.
std::array<double, 3> spacings_of(const Grid& grid) {
  std::array<double, 3> spacings{HUGE_VAL, HUGE_VAL, HUGE_VAL};
  for (size_t axis = 0; axis < 3; ++axis) {
    if (grid.shape()[axis] == 1) continue;
    spacings[axis] =
        2 * std::numbers::pi / static_cast<double>(grid.shape()[axis]) / grid.fundamental(axis);
  }
  return spacings;
}

// What a cell of weight c w̄ takes from its own residual r and from the interpolated z. The filled
// field is `own` r + `rest` z, and the misfit's square is `misfit` (r − c^½ z)².
template <typename Real>
struct Cell {
  Cell(Real root_share, Real signal) : root(root_share) {
    const Real share = std::min(root * root, Real{1});
    const Real unknown = 1 / (1 + share * signal);
    own = root * (1 + signal) * unknown;
    rest = (1 - share) * unknown;
    misfit = rest * unknown;
  }

  Real root;
  Real own;
  Real rest;
  Real misfit;
};

}  // namespace

std::optional<FillPlan> plan_fill(const Grid& grid, ConstView<double> covariance, double weight,
                                  bool alike) {
  const ConstView<double> k = grid.wavenumbers();
  const auto shells = grid.entry_shells();
  std::vector<double> envelope(k.size(), 0.0);  // the most of w̄ S from each shell on
  for (size_t entry = 0; entry < shells.size(); ++entry)
    envelope[shells[entry]] = std::max(envelope[shells[entry]], weight * covariance[entry]);
  grid.team().max(envelope);
  for (size_t shell = k.size() - 1; shell-- > 0;)
    envelope[shell] = std::max(envelope[shell], envelope[shell + 1]);
  size_t weak = 0;
  for (size_t entry = 0; entry < shells.size(); ++entry)
    weak += envelope[shells[entry]] > kWeakness * (1 + weight * covariance[entry]) ? 1 : 0;
  if (grid.team().total(weak) > kMostWeakEntries) return std::nullopt;

  const auto signal_at = [&](double spacing) {
    const auto shell = std::ranges::lower_bound(k, kRadiansPerCell / spacing) - k.begin();
    return envelope[std::clamp<size_t>(static_cast<size_t>(shell), 1, k.size() - 1)];
  };
  std::array<double, 3> spacings = spacings_of(grid);
  FillPlan plan{grid.shape(), grid.slabs(), weight, signal_at(std::ranges::min(spacings)), {}};
  double signal = plan.cell_signal;
  for (GridShape shape = grid.shape(); shape != GridShape{1, 1, 1};) {
    const double shortest = std::ranges::min(spacings);
    for (size_t axis = 0; axis < 3; ++axis) {
      if (spacings[axis] > kMostElongation * shortest) continue;
      shape[axis] = ceil_div(shape[axis], 2);
      spacings[axis] = shape[axis] > 1 ? 2 * spacings[axis] : HUGE_VAL;
    }
    const double next = signal_at(std::ranges::min(spacings));
    const double growth = (1 + next) / (1 + std::exchange(signal, next));
    if (!alike && growth > kSteepestFall) return std::nullopt;
    const double boost = std::clamp(growth / kGentleGrowth, 1.0, kMostBoost);
    plan.levels.push_back({shape, std::min(growth * boost, kMostTrust)});
  }
  return plan;
}

template <typename Real>
template <typename Body>
double FilledCells<Real>::for_stretch(size_t row, size_t first, size_t count,
                                      const Body& body) const {
  const Stretch part = stretches_[row];
  const size_t begin = std::max(first, part.column);
  const size_t end = std::min(first + count, part.column + part.length);
  if (begin >= end) return 0;
  const size_t skipped = begin - part.column;
  const Real* roots =
      &root_weight_[(std::is_same_v<Real, float> ? part.start : part.cell) + skipped];
  return sum_range(
      0, end - begin,
      [=, offset = begin - first, start = part.start + skipped, unit = unit_, signal = signal_](
          size_t i) { return body(offset + i, start + i, Cell<Real>(unit * roots[i], signal)); });
}

template <typename Real>
template <typename Value>
void FilledCells<Real>::take_seen(const Value& value) {
  Halving<Real>& finest = pyramid_.finest();
  finest.for_rows(team_, [&](size_t row) {
    if (stretches_[row].length == 0) return finest.take_zeros(row);
    finest.take_row(row, [&](size_t first, size_t count, Real* target) {
      std::fill_n(target, count, Real{0});
      for_stretch(row, first, count, [=](size_t i, size_t place, const Cell<Real>& cell) {
        target[i] = value(place, cell);
        return Real{0};
      });
    });
  });
}

template <typename Real>
FilledCells<Real>::FilledCells(GridTransform& transform, const Stretches& stretches,
                               const FillPlan& plan, ConstView<Real> root_weight, double unit,
                               ConstView<Real> inverse, const Team& team)
    : transform_(transform),
      team_(team),
      stretches_(stretches),
      root_weight_(root_weight),
      unit_(static_cast<Real>(unit)),
      signal_(static_cast<Real>(plan.cell_signal)),
      inverse_(inverse),
      pyramid_(plan.shape, plan.slabs, plan.levels, team),
      row_sums_(stretches.row_count()) {
  take_seen([](size_t, const Cell<Real>& cell) { return cell.own * cell.root; });
  pyramid_.weigh();
}

template <typename Real>
double FilledCells<Real>::apply(ConstView<Real> residual, View<Real> result) {
  const Real* input = residual.data();
  Real* output = result.data();
  take_seen([=](size_t place, const Cell<Real>& cell) { return cell.own * input[place]; });
  pyramid_.apply(false);

  const auto read = [&](size_t row, Real* filled) {
    row_sums_[row] = 0;
    pyramid_.give_row(row, [&](size_t first, size_t count, const Real* given) {
      Real* target = filled + first;
      std::copy_n(given, count, target);
      row_sums_[row] +=
          for_stretch(row, first, count, [=](size_t i, size_t place, const Cell<Real>& cell) {
            const Real apart = input[place] - cell.root * given[i];
            target[i] = cell.own * input[place] + cell.rest * given[i];
            output[place] = cell.misfit * apart;
            return cell.misfit * apart * apart;
          });
    });
  };
  const auto write = [&](size_t row, const Real* filtered) {
    pyramid_.finest().take_row(row, [&](size_t first, size_t count, Real* target) {
      const Real* source = filtered + first;
      std::copy_n(source, count, target);
      for_stretch(row, first, count, [=](size_t i, size_t place, const Cell<Real>& cell) {
        target[i] = cell.rest * source[i] - cell.root * output[place];
        output[place] += cell.own * source[i];
        return Real{0};
      });
    });
  };
  const RowSet& rows = transform_.all_rows();
  const FilterSums sums =
      transform_.there_and_back<Real>().convolve(inverse_, rows, read, rows, write);

  pyramid_.apply(true);
  pyramid_.finest().for_rows(team_, [&](size_t row) {
    if (stretches_[row].length == 0) return;
    pyramid_.give_row(row, [&](size_t first, size_t count, const Real* given) {
      for_stretch(row, first, count, [=](size_t i, size_t place, const Cell<Real>& cell) {
        output[place] += cell.own * given[i];
        return Real{0};
      });
    });
  });
  return sums.quadratic + team_.sum(std::accumulate(row_sums_.begin(), row_sums_.end(), 0.0));
}

template class FilledCells<double>;
template class FilledCells<float>;

}  // namespace fieldwright
