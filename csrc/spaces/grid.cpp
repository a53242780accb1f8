#include "spaces/grid.hpp"

#include <algorithm>
#include <cmath>
#include <numbers>
#include <utility>

#include "base/errors.hpp"
#include "spaces/grid_transform.hpp"

namespace fieldwright {

namespace {

constexpr size_t kFewestFloatCells = 32768;

}  // namespace

Grid::Grid(const std::vector<size_t>& shape, const std::vector<double>& box,
           std::shared_ptr<const Ranks> ranks, size_t own_length) {
  ranks_ = std::move(ranks);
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

  box_.fill(box[kept.back()]);
  for (size_t i = 0; i < kept.size(); ++i) {
    const size_t inner_axis = i + 1 == kept.size() ? 2 : i;
    shape_[inner_axis] = shape[kept[i]];
    box_[inner_axis] = box[kept[i]];
  }
  std::vector<double> sizes = box;
  for (const size_t length : shape) sizes.push_back(static_cast<double>(length));
  team().require_same(sizes, "The grid's shape or box");
  share_out(shape[0], own_length);
  for (const size_t length : shape_) {
    std::get<Ffts<double>>(ffts_).emplace_back(length, is_line());
    if (!is_line() && whole_size() >= kFewestFloatCells) {
      std::get<Ffts<float>>(ffts_).emplace_back(length, false);
    }
  }

  const size_t length = block_.cells.size;
  runs_.reserve(shape_[0] * block_.rows.size);
  for (size_t plane = 0; plane < shape_[0] && length > 0; ++plane) {
    for (size_t row = 0; row < block_.rows.size; ++row)
      runs_.push_back({runs_.size() * length, table_row(plane, row), length});
  }
  find_shells();
}

double Grid::fundamental(size_t axis) const {
  return 2 * std::numbers::pi / box_[2] * (box_[2] / box_[axis]);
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
