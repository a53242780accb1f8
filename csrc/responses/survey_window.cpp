#include "responses/survey_window.hpp"

#include <ducc0/healpix/healpix_base.h>

#include <algorithm>
#include <cmath>
#include <numbers>
#include <optional>

#include "base/errors.hpp"

namespace fieldwright {

namespace {

using Point = std::array<double, 3>;

constexpr size_t kFewPoints = 32;
constexpr size_t kManyPoints = 512;
constexpr size_t kMostPoints = size_t{1} << 18;
constexpr size_t kEnoughHits = 16;
// Cells along a block's side. For a smaller block, finding its pixels costs as much as its points.
constexpr size_t kBlock = 8;
// Comparing so many pixels takes about as long as the fewest points of a block.
constexpr double kMostCompared = 4 * kFewPoints * kBlock * kBlock * kBlock;
// Up to this tangent, so many terms of the arc tangent's series are right to 2e-13.
constexpr double kWidestTangent = 0.25;
constexpr int kArcTerms = 9;

using Batch = std::array<double, kFewPoints>;
using Points = std::array<Batch, 3>;  // by axis

// Point `index` of the R₃ sequence (Roberts 2018), centred on zero. Every point is followed by its
// mirror image, so that a linear trend across the cell averages exactly.
Point offset(size_t index) {
  constexpr Point kSteps{0.8191725133961645, 0.6710436067037893, 0.5497004779019703};
  const size_t pair = index / 2 + 1;
  Point point{};
  for (size_t axis = 0; axis < 3; ++axis) {
    const double turns = 0.5 + static_cast<double>(pair) * kSteps[axis];
    point[axis] = (turns - std::floor(turns) - 0.5) * (index % 2 == 0 ? 1 : -1);
  }
  return point;
}

double length(const Point& p) { return std::sqrt(p[0] * p[0] + p[1] * p[1] + p[2] * p[2]); }

double small_arc_tangent(double tangent) {
  double series = 0;
#pragma GCC unroll 16
  for (int term = kArcTerms - 1; term >= 0; --term) {
    series = 1.0 / (2 * term + 1) - tangent * tangent * series;
  }
  return tangent * series;
}

// The RING pixel at height z and an azimuth in quarter turns (Górski et al. 2005, §4.1). Unlike
// ducc's, it has no branches and no integers, so that a loop over it is vectorised.
double ring_pixel(double nside, double z, double azimuth) {
  azimuth -= 4 * std::floor(azimuth / 4);
  const double rising = std::floor(nside * (0.5 + azimuth - 0.75 * z));
  const double falling = std::floor(nside * (0.5 + azimuth + 0.75 * z));
  const double along = std::floor((rising + falling - nside + 1) / 2);
  const double in_belt = 2 * nside * (nside - 1) + 4 * nside * (nside + rising - falling) +
                         (along < 4 * nside ? along : along - 4 * nside);

  const double depth = nside * std::sqrt(3 * std::abs(1 - std::abs(z)));
  const double across = azimuth - std::floor(azimuth);
  const double ring = std::floor(across * depth) + std::floor((1 - across) * depth) + 1;
  const double first = z > 0 ? 2 * ring * (ring - 1) : 12 * nside * nside - 2 * ring * (ring + 1);
  return std::abs(z) <= 2.0 / 3 ? in_belt : first + std::floor(azimuth * ring);
}

// Its points are on the map's axes.
class CellAverager {
 public:
  CellAverager(const SurveyWindow& window, const Point& cell_size)
      : window_(window),
        cell_size_(cell_size),
        reach_(length(cell_size) / 2),
        sky_(ducc0::Healpix_Base2::npix2nside(static_cast<int64_t>(window.completeness.size())),
             ducc0::RING, ducc0::SET_NSIDE) {
    for (size_t batch = 0; batch < offsets_.size(); ++batch) offsets_[batch] = offsets_of(batch);
  }

  Point turned(const Point& p) const {
    const auto row = [&](size_t first) {
      const double* r = &window_.rotation[first];
      return r[0] * p[0] + r[1] * p[1] + r[2] * p[2];
    };
    return {row(0), row(3), row(6)};
  }

  // The completeness of all that a ball holds, if it is found to be the same throughout.
  std::optional<double> even_completeness(const Point& centre, double radius) const {
    const double distance = length(centre);
    if (out_of_range(distance, radius)) return 0;
    const double sine = radius / distance;
    if (sine >= 1 || static_cast<double>(sky_.Npix()) * sine * sine / 4 > kMostCompared) return {};
    const ducc0::pointing towards(ducc0::vec3(centre[0], centre[1], centre[2]));
    const auto runs = sky_.query_disc_inclusive(towards, std::asin(sine));
    const double* map = window_.completeness.data();
    const double value = map[sky_.ang2pix(towards)];
    for (size_t run = 0; run < runs.nranges(); ++run) {
      const auto differs = [=](double other) { return other != value; };
      if (std::any_of(map + runs.ivbegin(run), map + runs.ivend(run), differs)) return {};
    }
    return value;
  }

  double average(const Point& centre, std::optional<double> even, bool occupied) const {
    if (even == 0.0 || out_of_range(length(centre), reach_)) return 0;
    const double azimuth = even ? 0 : std::atan2(centre[1], centre[0]);
    const Cell cell{centre, even, azimuth};
    Tally tally;
    sample(cell, kFewPoints, tally);
    if (tally.highest > 1.25 * tally.lowest) sample(cell, kManyPoints, tally);
    while (occupied && tally.hits < kEnoughHits && tally.points < kMostPoints) {
      sample(cell, 2 * tally.points, tally);
    }
    return tally.sum / static_cast<double>(tally.points);
  }

 private:
  struct Cell {
    Point centre;
    std::optional<double> completeness;
    double azimuth;
  };

  struct Tally {
    size_t points = 0;
    size_t hits = 0;
    double sum = 0;
    double lowest = HUGE_VAL;
    double highest = 0;
  };

  bool out_of_range(double distance, double radius) const {
    return distance - radius > window_.farthest || distance + radius < window_.nearest;
  }

  Points offsets_of(size_t batch) const {
    Points points{};
    for (size_t i = 0; i < kFewPoints; ++i) {
      Point point = offset(batch * kFewPoints + i);
      for (size_t axis = 0; axis < 3; ++axis) point[axis] *= cell_size_[axis];
      point = turned(point);
      for (size_t axis = 0; axis < 3; ++axis) points[axis][i] = point[axis];
    }
    return points;
  }

  void sample(const Cell& cell, size_t count, Tally& tally) const {
    for (; tally.points < count; tally.points += kFewPoints) {
      const size_t batch = tally.points / kFewPoints;
      Points points = batch < offsets_.size() ? offsets_[batch] : offsets_of(batch);
      Batch distances{};
      for (size_t i = 0; i < kFewPoints; ++i) {
        for (size_t axis = 0; axis < 3; ++axis) points[axis][i] += cell.centre[axis];
        distances[i] = length({points[0][i], points[1][i], points[2][i]});
      }
      add(selection_at(distances), completeness_at(cell, points, distances), tally);
    }
  }

  static void add(const Batch& radial, const Batch& angular, Tally& tally) {
    auto [points, hits, sum, lowest, highest] = tally;
    for (size_t i = 0; i < kFewPoints; ++i) {
      const double seen = radial[i] * angular[i];
      sum += seen;
      hits += seen > 0 ? 1 : 0;
      lowest = std::min(lowest, seen);
      highest = std::max(highest, seen);
    }
    tally = {points, hits, sum, lowest, highest};
  }

  Batch selection_at(const Batch& distances) const {
    const double nearest = window_.nearest;
    const double farthest = window_.farthest;
    const auto steps = static_cast<double>(window_.selection.size() - 1);
    const double* table = window_.selection.data();
    Batch values{};
#pragma omp simd
    for (size_t i = 0; i < kFewPoints; ++i) {
      const double place = (distances[i] - nearest) * (steps / (farthest - nearest));
      const double within = place < 0 ? 0 : place;
      const int below = static_cast<int>(within < steps - 1 ? within : steps - 1);
      const double value = table[below] + (place - below) * (table[below + 1] - table[below]);
      const double beyond_near = distances[i] > nearest ? value : 0;
      values[i] = distances[i] < farthest ? beyond_near : 0;
    }
    return values;
  }

  Batch completeness_at(const Cell& cell, const Points& points, const Batch& distances) const {
    Batch values{};
    if (cell.completeness) {
      values.fill(*cell.completeness);
      return values;
    }
    const double x = cell.centre[0];
    const double y = cell.centre[1];
    if (reach_ * reach_ >= kWidestTangent * kWidestTangent * (x * x + y * y - reach_ * reach_)) {
      // Near the map's polar axis, a cell spans too many azimuths for the series.
      for (size_t i = 0; i < kFewPoints; ++i) {
        if (distances[i] == 0) continue;
        const auto pixel = sky_.vec2pix(ducc0::vec3(points[0][i], points[1][i], points[2][i]));
        values[i] = window_.completeness[static_cast<size_t>(pixel)];
      }
      return values;
    }
    const auto nside = static_cast<double>(sky_.Nside());
    const double middle = cell.azimuth;
#pragma omp simd
    for (size_t i = 0; i < kFewPoints; ++i) {
      const double tangent =
          (x * points[1][i] - y * points[0][i]) / (x * points[0][i] + y * points[1][i]);
      const double azimuth = (middle + small_arc_tangent(tangent)) * (2 / std::numbers::pi);
      values[i] = ring_pixel(nside, points[2][i] / distances[i], azimuth);
    }
    const int64_t last = sky_.Npix() - 1;  // an azimuth may round up to a whole turn
    for (double& value : values) {
      value =
          window_.completeness[static_cast<size_t>(std::min(static_cast<int64_t>(value), last))];
    }
    return values;
  }

  const SurveyWindow& window_;
  Point cell_size_;
  double reach_;  // from a cell's centre to its corners
  ducc0::Healpix_Base2 sky_;
  std::array<Points, kManyPoints / kFewPoints> offsets_{};
};

}  // namespace

void average_window(const SurveyWindow& window, const CellLayout& cells,
                    ConstView<std::uint8_t> occupied, const Team& team, View<double> average) {
  const auto& shape = cells.shape;
  require(average.size() == shape[0] * shape[1] * shape[2] && occupied.size() == average.size(),
          "the arrays must have the shape of the grid");
  require(window.selection.size() >= 2 && window.nearest >= 0 && window.farthest > window.nearest,
          "the selection needs two or more values over a range of distances");
  const CellAverager averager(window, cells.cell_size);
  using Place = std::array<size_t, 3>;
  const auto middle_of = [&](const Place& first, size_t width) {
    Point centre{};
    for (size_t axis = 0; axis < 3; ++axis) {
      const double place = static_cast<double>(first[axis]) + static_cast<double>(width) / 2;
      centre[axis] = cells.origin[axis] + place * cells.cell_size[axis];
    }
    return averager.turned(centre);
  };
  const Place blocks{ceil_div(shape[0], kBlock), ceil_div(shape[1], kBlock),
                     ceil_div(shape[2], kBlock)};
  team.for_tasks(blocks[0] * blocks[1] * blocks[2], [&](size_t block, size_t) {
    const Place first{block / (blocks[1] * blocks[2]) * kBlock,
                      block / blocks[2] % blocks[1] * kBlock, block % blocks[2] * kBlock};
    const auto even =
        averager.even_completeness(middle_of(first, kBlock), kBlock * length(cells.cell_size) / 2);
    for (size_t i = first[0]; i < std::min(first[0] + kBlock, shape[0]); ++i) {
      for (size_t j = first[1]; j < std::min(first[1] + kBlock, shape[1]); ++j) {
        for (size_t k = first[2]; k < std::min(first[2] + kBlock, shape[2]); ++k) {
          const size_t cell = (i * shape[1] + j) * shape[2] + k;
          average[cell] = averager.average(middle_of({i, j, k}, 1), even, occupied[cell] != 0);
        }
      }
    }
  });
}

}  // namespace fieldwright
