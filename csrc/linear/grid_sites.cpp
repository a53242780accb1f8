// Cells, and points between them, as sites: in Morton's order.
#include <algorithm>
#include <cmath>
#include <numbers>
#include <utility>

#include "base/interrupt.hpp"
#include "base/vectors.hpp"
#include "linear/site_kernels.hpp"
#include "responses/sparse_matrix.hpp"
#include "spaces/spectra.hpp"

namespace fieldwright {

namespace {

// A row of a sparse response is a point's stencil if it differs from that by no more.
constexpr double kStencilTolerance = 1e-6;
constexpr size_t kLargestStencil = 8;

constexpr size_t kPlaceBits = 34;
constexpr size_t kRankBits = 30;

// The axes that are longer than 1. A site's coordinates are along these, from the first cell.
struct Axes {
  explicit Axes(const Grid& grid) {
    const auto& shape = grid.shape();
    const std::array<size_t, 3> fundamentals{grid.table_row(1, 0), grid.table_row(0, 1), 1};
    const std::array<size_t, 3> all_strides{shape[1] * shape[2], shape[2], 1};
    for (size_t axis = 0; axis < 3; ++axis) {
      if (shape[axis] == 1) continue;
      const double wavenumber = grid.wavenumbers()[grid.entry_shells()[fundamentals[axis]]];
      cells[count] = shape[axis];
      strides[count] = all_strides[axis];
      steps[count++] = 2 * std::numbers::pi / wavenumber / static_cast<double>(shape[axis]);
    }
  }

  size_t index(size_t cell, size_t axis) const { return cell / strides[axis] % cells[axis]; }

  size_t count = 0;
  std::array<size_t, 3> cells{};
  std::array<size_t, 3> strides{};
  Point steps{};
};

// The covariance of cells is a table of their offset, and that of two points a sum over 3ⁿ offsets.
template <size_t Dimensions>
class GridKernel final : public SiteKernel {
 public:
  GridKernel(const Axes& axes, Buffer table, AveragingError error, LongWaveDrift drift)
      : axes_(axes),
        table_(std::move(table)),
        averaging_error_(std::move(error)),
        drift_(std::move(drift)) {
    for (size_t axis = 0; axis < Dimensions; ++axis) {
      const size_t cells = axes.cells[axis];
      for (size_t i = 0; i < 2 * cells + 3; ++i) {
        wrapped_[axis].push_back((i + cells - 1) % cells * axes.strides[axis]);
      }
    }
  }

  Metric metric() const override {
    Metric metric;
    for (size_t axis = 0; axis < Dimensions; ++axis) {
      metric.periods[axis] = axes_.steps[axis] * static_cast<double>(axes_.cells[axis]);
    }
    return metric;
  }

  void covariances(const SitePack& site, ConstView<SitePack> others, Pack* row) const override {
    const Place here = place_of(site);
    for (size_t j = 0; j < others.size(); ++j) {
      const Place there = place_of(others[j]);
      Offsets offsets;
      for (size_t axis = 0; axis < Dimensions; ++axis) {
        const Pack down = (1 - here.parts[axis]) * there.parts[axis];
        const Pack up = here.parts[axis] * (1 - there.parts[axis]);
        offsets.weights[axis] = {down, 1 - down - up, up};
        for (size_t lane = 0; lane < kLanes; ++lane) {
          offsets.cells[axis][lane] = &wrapped_[axis][axes_.cells[axis]] +
                                      (here.cells[axis][lane] - there.cells[axis][lane]);
        }
      }
      row[j] = interpolate<0>(offsets, {}) + site.drift * others[j].drift;
    }
  }

  double averaging_error(const Site& mean) const override { return averaging_error_(mean.spread); }

  double drift(std::uint32_t /*component*/, double radius) const override { return drift_(radius); }

 private:
  using Indices = std::int32_t __attribute__((vector_size(kLanes * sizeof(std::int32_t))));

  struct Place {
    std::array<Indices, Dimensions> cells;
    std::array<Pack, Dimensions> parts;
  };

  // Three along each axis.
  struct Offsets {
    std::array<std::array<const size_t*, kLanes>, Dimensions> cells;
    std::array<std::array<Pack, 3>, Dimensions> weights;
  };

  Place place_of(const SitePack& site) const {
    Place place;
    for (size_t axis = 0; axis < Dimensions; ++axis) {
      const Pack in_cells = site.position[axis] * (1 / axes_.steps[axis]);
      place.cells[axis] = __builtin_convertvector(in_cells, Indices);
      place.parts[axis] = in_cells - __builtin_convertvector(place.cells[axis], Pack);
    }
    return place;
  }

  template <size_t Axis>
  Pack interpolate(const Offsets& offsets, const std::array<size_t, kLanes>& starts) const {
    Pack sum{};
    for (size_t i = 0; i < 3; ++i) {
      std::array<size_t, kLanes> cells = starts;
      for (size_t lane = 0; lane < kLanes; ++lane) cells[lane] += offsets.cells[Axis][lane][i];
      Pack values{};
      if constexpr (Axis + 1 < Dimensions) {
        values = interpolate<Axis + 1>(offsets, cells);
      } else {
        for (size_t lane = 0; lane < kLanes; ++lane) values[lane] = table_[cells[lane]];
      }
      sum += offsets.weights[Axis][i] * values;
    }
    return sum;
  }

  Axes axes_;
  Buffer table_;
  AveragingError averaging_error_;
  LongWaveDrift drift_;
  std::array<std::vector<size_t>, Dimensions> wrapped_;  // of offsets from −cells − 1, in the table
};

std::unique_ptr<SiteKernel> make_kernel(const Grid& grid, const Axes& axes,
                                        ConstView<double> variances, const ModeFilter* filter,
                                        const Team& team) {
  Buffer table(grid.field_size());
  Buffer modes(grid.mode_count());
  const auto transform = grid.make_transform(team);
  fill(team, table, 0);
  table[0] = 1;
  transform->adjoint(table, modes);
  if (filter != nullptr) filter->apply(team, modes, modes, true);
  scale_modes(grid, team, variances, modes, modes);
  if (filter != nullptr) filter->apply(team, modes, modes, false);
  transform->synthesize(modes, table);

  Buffer seen = filter != nullptr ? filter->squared_gains(team) : Buffer();
  for_each_index(team, seen.size(), [&](size_t entry) { seen[entry] *= variances[entry]; });
  AveragingError error(grid, seen.empty() ? variances : seen, axes.count,
                       std::ranges::max(axes.steps));
  const LongWaveDrift drift(grid, seen.empty() ? variances : seen, axes.count);
  switch (axes.count) {
    case 1:
      return std::make_unique<GridKernel<1>>(axes, std::move(table), std::move(error), drift);
    case 2:
      return std::make_unique<GridKernel<2>>(axes, std::move(table), std::move(error), drift);
    default:
      return std::make_unique<GridKernel<3>>(axes, std::move(table), std::move(error), drift);
  }
}

// The point whose linear interpolation this row is a multiple of, with that factor as its weight.
std::optional<Site> site_of(const Axes& axes, const SparseMatrix::Row& row) {
  Site site{};
  for (const double value : row.values) site.root_weight += value;
  if (site.root_weight == 0 || row.values.size() > kLargestStencil) return std::nullopt;
  const auto offset = [&](size_t cell, size_t axis, double from) {
    return std::remainder(static_cast<double>(axes.index(cell, axis)) - from,
                          static_cast<double>(axes.cells[axis]));
  };
  Point& place = site.position;
  for (size_t axis = 0; axis < axes.count; ++axis) {
    const auto first = static_cast<double>(axes.index(row.columns[0], axis));
    const auto cells = static_cast<double>(axes.cells[axis]);
    place[axis] = first;
    for (size_t i = 1; i < row.values.size(); ++i) {
      place[axis] += row.values[i] / site.root_weight * offset(row.columns[i], axis, first);
    }
    place[axis] -= cells * std::floor(place[axis] / cells);
  }
  for (size_t i = 0; i < row.values.size(); ++i) {
    double share = 1;
    for (size_t axis = 0; axis < axes.count; ++axis) {
      share *= std::max(1 - std::abs(offset(row.columns[i], axis, place[axis])), 0.0);
    }
    // Along an axis of length 1, a stencil lists its cell twice.
    for (size_t j = 0; j < row.values.size(); ++j) {
      if (row.columns[j] == row.columns[i]) share -= row.values[j] / site.root_weight;
    }
    if (!(std::abs(share) <= kStencilTolerance)) return std::nullopt;
  }
  for (size_t axis = 0; axis < axes.count; ++axis) place[axis] *= axes.steps[axis];
  return site;
}

// Interleaves the leading bits of the coordinates, as shares of the box's longest side.
std::uint64_t morton_key(const Axes& axes, Point position, double side) {
  std::uint64_t key = 0;
  for (double& share : position) share /= side;
  for (size_t bit = 0; bit < kPlaceBits / axes.count; ++bit) {
    for (size_t axis = 0; axis < axes.count; ++axis) {
      const bool upper = position[axis] >= 0.5;
      position[axis] = 2 * position[axis] - static_cast<double>(upper);
      key = 2 * key + static_cast<std::uint64_t>(upper);
    }
  }
  return key;
}

// Sites in one place are told apart by their ranks.
void sort_sites(const Axes& axes, const std::vector<Site>& sites, const Team& team,
                PointData& data) {
  constexpr std::uint64_t kRankMask = (std::uint64_t{1} << kRankBits) - 1;
  double side = 0;
  for (size_t axis = 0; axis < axes.count; ++axis) {
    side = std::max(side, axes.steps[axis] * static_cast<double>(axes.cells[axis]));
  }
  data.sites = {Array<Site>(sites.size()), Array<std::uint64_t>(sites.size())};
  data.order = Array<std::uint32_t>(sites.size());
  Array<std::uint64_t>& keys = data.sites.keys;
  team.for_blocks(sites.size(), [&](size_t begin, size_t end) {
    for (size_t i = begin; i < end; ++i)
      keys[i] = morton_key(axes, sites[i].position, side) << kRankBits | i;
  });
  std::ranges::sort(keys);
  InterruptScope::poll();
  for (size_t i = 0; i < sites.size(); ++i) {
    data.order[i] = static_cast<std::uint32_t>(keys[i] & kRankMask);
    data.sites.sites[i] = sites[data.order[i]];
    keys[i] &= ~kRankMask;
    if (i > 0 && keys[i] <= keys[i - 1]) keys[i] = keys[i - 1] + 1;
  }
}

}  // namespace

std::optional<PointData> find_point_data(const Grid& grid, ConstView<double> variances,
                                         ConstView<WhitenedData> observations, const Team& team) {
  const Axes axes(grid);
  if (axes.count == 0) return std::nullopt;
  std::vector<Site> found;
  for (const WhitenedData& observation : observations) {
    const auto* matrix = dynamic_cast<const SparseMatrix*>(observation.instrument);
    if (!may_be_points(observation) || observation.filter != observations[0].filter) {
      return std::nullopt;
    }
    constexpr double kOne = 1;
    for (size_t i = 0; i < observation.root_weight.size(); ++i) {
      if (observation.root_weight[i] == 0) continue;
      auto site = site_of(
          axes, matrix != nullptr ? matrix->row(i) : SparseMatrix::Row{{&i, 1}, {&kOne, 1}});
      if (!site) return std::nullopt;
      site->root_weight *= observation.root_weight[i];
      found.push_back(*site);
    }
  }
  PointData data;
  sort_sites(axes, found, team, data);
  data.kernel = make_kernel(grid, axes, variances, observations[0].filter, team);
  return data;
}

}  // namespace fieldwright
