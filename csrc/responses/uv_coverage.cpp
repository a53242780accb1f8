#include "responses/uv_coverage.hpp"

#include <ducc0/fft/fft.h>
#include <ducc0/math/gridding_kernel.h>

#include <algorithm>
#include <cmath>
#include <numbers>
#include <numeric>
#include <stdexcept>
#include <utility>

#include "base/errors.hpp"
#include "base/interrupt.hpp"
#include "base/vectors.hpp"

namespace fieldwright {

namespace {

constexpr size_t kOversampling = 2;
constexpr double kKernelError = 3e-14;
constexpr size_t kLongestRun = 16384;
constexpr size_t kLookAhead = 8;

size_t grid_length(size_t pixels) {
  return ducc0::good_size_complex(kOversampling * std::max(pixels, UvCoverage::kSupport));
}

// Whole cycles make no difference on a lattice.
double reduced(double cycles) { return cycles - std::nearbyint(cycles); }

template <size_t... Lane>
std::array<Pack, 2> doubled(Pack pack, std::index_sequence<Lane...> /*lanes*/) {
  return {Pack{pack[Lane / 2]...}, Pack{pack[(kLanes + Lane) / 2]...}};
}

// Each lane twice, to go with (re, im) pairs.
std::array<Pack, 2> doubled(Pack pack) { return doubled(pack, std::make_index_sequence<kLanes>()); }

}  // namespace

UvCoverage::UvCoverage(std::array<size_t, 2> shape, ConstView<double> down, ConstView<double> along)
    : image_shape_(shape),
      grid_shape_{grid_length(shape[0]), grid_length(shape[1])},
      // An odd number of cache lines, so that the rows of a tile use different sets of the cache.
      row_stride_((ceil_div(2 * (grid_shape_[1] + kSupport), 8) | 1U) * 8),
      points_(down.size()) {
  const auto finite = [](double value) { return std::isfinite(value); };
  require(shape[0] > 0 && shape[1] > 0, "the image must have pixels");
  require(down.size() == along.size() && std::ranges::all_of(down, finite) &&
              std::ranges::all_of(along, finite),
          "each visibility needs a finite u and v");
  fit_kernel();
  sort_into_tiles(down, along);
}

void UvCoverage::fit_kernel() {
  const auto kernel = ducc0::selectKernel<double>(kOversampling, 2, kKernelError);
  if (kernel->support() != kSupport || kernel->degree() != kDegree) {
    throw std::logic_error("this version of ducc has other gridding kernels");
  }
  for (size_t tap = 0; tap < kSupport; ++tap) {
    for (size_t power = 0; power <= kDegree; ++power) {
      polynomials_[power][tap / kLanes][tap % kLanes] =
          kernel->Coeff()[tap * (kDegree + 1) + power];
    }
  }
  for (size_t axis = 0; axis < 2; ++axis) {
    const size_t centre = image_shape_[axis] / 2;
    for (size_t pixel = 0; pixel < image_shape_[axis]; ++pixel) {
      const double offset = static_cast<double>(pixel) - static_cast<double>(centre);
      corrections_[axis].push_back(
          kernel->corfunc(std::abs(offset) / static_cast<double>(grid_shape_[axis])));
    }
  }
}

inline UvCoverage::Place UvCoverage::place(double frequency, size_t axis) const {
  constexpr size_t kCellsBelow = kSupport / 2 - 1;
  const auto length = static_cast<double>(grid_shape_[axis]);
  const double position = frequency * length;
  const double below = std::floor(position);
  const double first = below - kCellsBelow;
  return {static_cast<size_t>(first < 0 ? first + length : first), 1 - 2 * (position - below)};
}

// A tile is as wide as the kernel, so its points reach into the next tile and no further.
void UvCoverage::sort_into_tiles(ConstView<double> down, ConstView<double> along) {
  const size_t per_row = ceil_div(grid_shape_[1], kSupport);
  const size_t tiles = ceil_div(grid_shape_[0], kSupport) * per_row;
  const auto for_points = [&](const auto& body) {
    for (size_t index = 0; index < size(); ++index) {
      const Point point{{reduced(down[index]), reduced(along[index])}, index};
      body(point, place(point.frequency[0], 0).cell / kSupport * per_row +
                      place(point.frequency[1], 1).cell / kSupport);
      if (index % kLongestRun == 0) InterruptScope::poll();
    }
  };
  std::vector<size_t> starts(tiles + 1, 0);
  for_points([&](const Point&, size_t tile) { ++starts[tile + 1]; });
  std::partial_sum(starts.begin(), starts.end(), starts.begin());
  for (size_t tile = 0; tile < tiles; ++tile) {
    size_t round = tile / per_row % 2 * 2 + tile % per_row % 2;
    for (size_t begin = starts[tile]; begin < starts[tile + 1]; begin += kLongestRun, round += 4) {
      rounds_.resize(std::max(rounds_.size(), round + 1));
      rounds_[round].push_back({begin, std::min(starts[tile + 1], begin + kLongestRun)});
    }
  }
  for_points([&](const Point& point, size_t tile) { points_[starts[tile]++] = point; });
}

inline UvCoverage::Footprint UvCoverage::footprint(const Point& point) const {
  const Place row = place(point.frequency[0], 0);
  const Place column = place(point.frequency[1], 1);
  Taps down = polynomials_[0];
  Taps along = polynomials_[0];
  for (size_t power = 1; power <= kDegree; ++power) {
    for (size_t p = 0; p < kTapPacks; ++p) {
      down[p] = down[p] * row.phase + polynomials_[power][p];
      along[p] = along[p] * column.phase + polynomials_[power][p];
    }
  }
  return {row.cell * row_stride_ + 2 * column.cell, {down, along}};
}

void UvCoverage::interpolate(const Team& team, View<double> grid, View<double> values) const {
  const auto [height, width] = grid_shape_;
  for (size_t row = 0; row < height; ++row) {
    std::copy_n(&grid[row * row_stride_], 2 * kSupport, &grid[row * row_stride_ + 2 * width]);
  }
  std::copy_n(grid.data(), kSupport * row_stride_, &grid[height * row_stride_]);

  constexpr size_t kTask = 512;
  workers(team).for_tasks(ceil_div(size(), kTask), [&](size_t task, size_t) {
    const size_t end = std::min(size(), (task + 1) * kTask);
    for (size_t i = task * kTask; i < end; ++i) {
      if (i + kLookAhead < end) __builtin_prefetch(&values[2 * points_[i + kLookAhead].index], 1);
      const auto [first, taps] = footprint(points_[i]);
      std::array<Pack, 2 * kTapPacks> sums{};
      for (size_t row = 0; row < kSupport; ++row) {
        const double* cells = &grid[first + row * row_stride_];
        const double tap = taps[0][row / kLanes][row % kLanes];
        for (size_t p = 0; p < sums.size(); ++p) sums[p] += tap * load_pack(cells + p * kLanes);
      }
      Pack pairs{};
      for (size_t p = 0; p < kTapPacks; ++p) {
        const auto [low, high] = doubled(taps[1][p]);
        pairs += sums[2 * p] * low + sums[2 * p + 1] * high;
      }
      std::array<double, 2> value{};
      for (size_t lane = 0; lane < kLanes; ++lane) value[lane % 2] += pairs[lane];
      std::ranges::copy(value, &values[2 * points_[i].index]);
    }
  });
}

void UvCoverage::spread(const Team& team, ConstView<double> values, View<double> grid) const {
  fill(team, grid, 0);
  for (const std::vector<Run>& runs : rounds_) {
    workers(team).for_tasks(runs.size(), [&](size_t task, size_t) {
      const auto [begin, end] = runs[task];
      const size_t stride = row_stride_;
      for (size_t i = begin; i < end; ++i) {
        if (i + kLookAhead < end) __builtin_prefetch(&values[2 * points_[i + kLookAhead].index]);
        const auto [first, taps] = footprint(points_[i]);
        Pack pairs{};
        for (size_t lane = 0; lane < kLanes; ++lane) {
          pairs[lane] = values[2 * points_[i].index + lane % 2];
        }
        std::array<Pack, 2 * kTapPacks> line;
        for (size_t p = 0; p < kTapPacks; ++p) {
          const auto [low, high] = doubled(taps[1][p]);
          line[2 * p] = pairs * low;
          line[2 * p + 1] = pairs * high;
        }
        double* cells = &grid[first];
        for (size_t row = 0; row < kSupport; ++row, cells += stride) {
          const double tap = taps[0][row / kLanes][row % kLanes];
          for (size_t p = 0; p < line.size(); ++p) {
            store_pack(load_pack(cells + p * kLanes) + tap * line[p], cells + p * kLanes);
          }
        }
      }
    });
  }
  const auto [height, width] = grid_shape_;
  for (size_t i = 0; i < kSupport * row_stride_; ++i) grid[i] += grid[height * row_stride_ + i];
  for (size_t row = 0; row < height; ++row) {
    double* cells = &grid[row * row_stride_];
    for (size_t i = 0; i < 2 * kSupport; ++i) cells[i] += cells[2 * width + i];
  }
}

void UvCoverage::point_source(const Team& team, std::array<double, 2> offset,
                              View<double> values) const {
  team.for_blocks(size(), [&](size_t begin, size_t end) {
    for (size_t i = begin; i < end; ++i) {
      const auto [frequency, index] = points_[i];
      const double angle =
          2 * std::numbers::pi * reduced(frequency[0] * offset[0] + frequency[1] * offset[1]);
      values[2 * index] = std::cos(angle);
      values[2 * index + 1] = std::sin(angle);
    }
  });
}

}  // namespace fieldwright
