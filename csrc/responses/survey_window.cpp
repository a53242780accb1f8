#include "responses/survey_window.hpp"

#include <ducc0/healpix/healpix_base.h>

#include <algorithm>
#include <cmath>

#include "base/errors.hpp"

namespace fieldwright {

namespace {

using Point = std::array<double, 3>;

constexpr size_t kFewPoints = 32;
constexpr size_t kManyPoints = 512;
constexpr size_t kMostPoints = size_t{1} << 18;
constexpr size_t kEnoughHits = 16;
constexpr size_t kCellsPerTask = 32;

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

class CellAverager {
 public:
  CellAverager(const SurveyWindow& window, const Point& cell_size)
      : window_(window),
        cell_size_(cell_size),
        sky_(ducc0::Healpix_Base2::npix2nside(static_cast<int64_t>(window.completeness.size())),
             ducc0::RING, ducc0::SET_NSIDE),
        steps_(static_cast<double>(window.selection.size() - 1)) {}

  double average(const Point& centre, bool occupied) const {
    const double reach = length(cell_size_) / 2;
    const double distance = length(centre);
    if (distance - reach > window_.farthest || distance + reach < window_.nearest) return 0;
    Tally tally;
    sample(centre, kFewPoints, tally);
    if (tally.highest > 1.25 * tally.lowest) sample(centre, kManyPoints, tally);
    while (occupied && tally.hits < kEnoughHits && tally.points < kMostPoints) {
      sample(centre, 2 * tally.points, tally);
    }
    return tally.sum / static_cast<double>(tally.points);
  }

 private:
  struct Tally {
    size_t points = 0;
    size_t hits = 0;
    double sum = 0;
    double lowest = HUGE_VAL;
    double highest = 0;
  };

  void sample(const Point& centre, size_t points, Tally& tally) const {
    for (; tally.points < points; ++tally.points) {
      Point point = offset(tally.points);
      for (size_t axis = 0; axis < 3; ++axis) {
        point[axis] = centre[axis] + point[axis] * cell_size_[axis];
      }
      const double seen = value(point);
      tally.sum += seen;
      tally.hits += seen > 0 ? 1 : 0;
      tally.lowest = std::min(tally.lowest, seen);
      tally.highest = std::max(tally.highest, seen);
    }
  }

  double value(const Point& p) const {
    const double distance = length(p);
    if (distance <= window_.nearest || distance >= window_.farthest) return 0;
    const double place =
        (distance - window_.nearest) / (window_.farthest - window_.nearest) * steps_;
    const size_t below = std::min(static_cast<size_t>(place), window_.selection.size() - 2);
    const double radial = std::lerp(window_.selection[below], window_.selection[below + 1],
                                    place - static_cast<double>(below));
    const auto turned = [&](size_t row) {
      const double* r = &window_.rotation[3 * row];
      return r[0] * p[0] + r[1] * p[1] + r[2] * p[2];
    };
    const auto pixel = sky_.vec2pix(ducc0::vec3(turned(0), turned(1), turned(2)));
    return radial * window_.completeness[static_cast<size_t>(pixel)];
  }

  const SurveyWindow& window_;
  Point cell_size_;
  ducc0::Healpix_Base2 sky_;
  double steps_;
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
  team.for_tasks(ceil_div(average.size(), kCellsPerTask), [&](size_t task, size_t) {
    const size_t last = std::min(average.size(), (task + 1) * kCellsPerTask);
    for (size_t cell = task * kCellsPerTask; cell < last; ++cell) {
      const std::array<size_t, 3> index{cell / (shape[1] * shape[2]), cell / shape[2] % shape[1],
                                        cell % shape[2]};
      Point centre{};
      for (size_t axis = 0; axis < 3; ++axis) {
        centre[axis] =
            cells.origin[axis] + (static_cast<double>(index[axis]) + 0.5) * cells.cell_size[axis];
      }
      average[cell] = averager.average(centre, occupied[cell] != 0);
    }
  });
}

}  // namespace fieldwright
