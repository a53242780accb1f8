#include "responses/lines_of_sight.hpp"

#include <algorithm>
#include <cmath>
#include <limits>

#include "base/errors.hpp"
#include "base/vectors.hpp"

namespace fieldwright {

namespace {

constexpr size_t kLinesPerTask = 256;
// Fixed by the grid alone, so that the bits do not depend on the threads.
constexpr std::int64_t kMostSlabs = 32;
constexpr std::int64_t kThinnestSlab = 16;
// A smaller extent, in cells, counts as none: its inverse could overflow.
constexpr double kLeastExtent = 1e-200;
constexpr double kNever = std::numeric_limits<double>::infinity();

// A segment's progress along one axis. Every decision compares the times at which it crosses faces,
// never positions: a line that grazes a face then takes the same cells wherever its trace begins,
// and the adjoint stays exact.
class Walk {
 public:
  Walk(double start, double extent)
      : start_(start),
        extent_(extent),
        rate_(extent == 0 ? 0 : 1 / extent),
        step_(extent < 0 ? -1 : 1) {}

  // Narrows the times to those between two faces.
  void clip(std::int64_t low, std::int64_t high, double& enter, double& leave) const {
    if (extent_ != 0) {
      enter = std::max(enter, crossing(step_ > 0 ? low : high));
      leave = std::min(leave, crossing(step_ > 0 ? high : low));
    } else if (start_ < static_cast<double>(low) || start_ >= static_cast<double>(high)) {
      leave = -kNever;
    }
  }

  // Returns the cell at a time within the clipped ones.
  std::int64_t begin(double time, std::int64_t low, std::int64_t high) {
    const auto cell = static_cast<std::int64_t>(std::clamp(
        start_ + time * extent_, static_cast<double>(low), static_cast<double>(high - 1)));
    if (extent_ == 0) return cell;
    const std::int64_t ahead = step_ > 0 ? 1 : 0;
    face_ = cell + ahead;
    while (crossing(face_ - step_) > time) face_ -= step_;
    while (crossing(face_) <= time) face_ += step_;
    next_ = crossing(face_);
    return face_ - ahead;
  }

  // The time of the next face.
  double next() const { return next_; }

  // Crosses it, and returns the change of the cell's index.
  std::int64_t advance() {
    face_ += step_;
    next_ = crossing(face_);
    return step_;
  }

 private:
  double crossing(std::int64_t face) const { return (static_cast<double>(face) - start_) * rate_; }

  double start_;
  double extent_;
  double rate_;
  std::int64_t step_;
  std::int64_t face_ = 0;
  double next_ = kNever;
};

}  // namespace

LinesOfSight::LinesOfSight(const std::array<size_t, 3>& shape, ConstView<double> starts,
                           ConstView<double> ends, ConstView<double> lengths)
    : Operator(lengths.size(), shape[0] * shape[1] * shape[2]),
      grid_{},
      segments_(lengths.size()),
      slabs_met_(lengths.size()) {
  require(starts.size() == 3 * outputs() && ends.size() == starts.size() && inputs() > 0,
          "each line needs a start and an end, of three coordinates each, on a grid with cells");
  std::ranges::copy(shape, grid_.high.begin());
  strides_ = {grid_.high[1] * grid_.high[2], grid_.high[2], 1};

  const auto longest = static_cast<size_t>(std::ranges::max_element(shape) - shape.begin());
  const std::int64_t cells = grid_.high[longest];
  const std::int64_t count = std::clamp<std::int64_t>(cells / kThinnestSlab, 1, kMostSlabs);
  for (std::int64_t index = 0; index < count; ++index) {
    Box& slab = slabs_.emplace_back(grid_);
    slab.low[longest] = cells * index / count;
    slab.high[longest] = cells * (index + 1) / count;
  }

  for (size_t line = 0; line < outputs(); ++line) {
    Segment& segment = segments_[line];
    segment.length = lengths[line];
    for (size_t axis = 0; axis < 3; ++axis) {
      const double extent = ends[3 * line + axis] - starts[3 * line + axis];
      require(std::isfinite(extent), "the ends of the lines must be finite");
      segment.start[axis] = starts[3 * line + axis];
      segment.extent[axis] = std::abs(extent) < kLeastExtent ? 0 : extent;
    }
    const Walk walk(segment.start[longest], segment.extent[longest]);
    for (size_t slab = 0; slab < slabs_.size(); ++slab) {
      double enter = 0;
      double leave = 1;
      walk.clip(slabs_[slab].low[longest], slabs_[slab].high[longest], enter, leave);
      if (enter < leave) slabs_met_[line] |= std::uint64_t{1} << slab;
    }
  }
}

// Calls visit(cell, share of the segment) for the cells in the box.
template <typename Visit>
void LinesOfSight::trace(const Segment& segment, const Box& box, const Visit& visit) const {
  Walk x(segment.start[0], segment.extent[0]);
  Walk y(segment.start[1], segment.extent[1]);
  Walk z(segment.start[2], segment.extent[2]);
  double time = 0;
  double leave = 1;
  x.clip(box.low[0], box.high[0], time, leave);
  y.clip(box.low[1], box.high[1], time, leave);
  z.clip(box.low[2], box.high[2], time, leave);
  if (time >= leave) return;
  std::int64_t cell = x.begin(time, box.low[0], box.high[0]) * strides_[0] +
                      y.begin(time, box.low[1], box.high[1]) * strides_[1] +
                      z.begin(time, box.low[2], box.high[2]);
  while (true) {
    const double next = std::min({x.next(), y.next(), z.next()});
    visit(static_cast<size_t>(cell), std::min(next, leave) - time);
    if (next >= leave) return;
    time = next;
    if (x.next() == next) {
      cell += x.advance() * strides_[0];
    } else if (y.next() == next) {
      cell += y.advance() * strides_[1];
    } else {
      cell += z.advance();
    }
  }
}

void LinesOfSight::apply(const Team& team, ConstView<double> input, View<double> output) const {
  team.for_tasks(ceil_div(outputs(), kLinesPerTask), [&](size_t task, size_t) {
    const size_t end = std::min(outputs(), (task + 1) * kLinesPerTask);
    for (size_t line = task * kLinesPerTask; line < end; ++line) {
      double sum = 0;
      trace(segments_[line], grid_, [&](size_t cell, double share) { sum += share * input[cell]; });
      output[line] = sum * segments_[line].length;
    }
  });
}

void LinesOfSight::apply_adjoint(const Team& team, ConstView<double> input,
                                 View<double> output) const {
  fill(team, output, 0);
  // In rounds, so that no task is too long to interrupt.
  constexpr size_t kLinesPerRound = size_t{1} << 17;
  for (size_t begin = 0; begin < outputs(); begin += kLinesPerRound) {
    const size_t end = std::min(outputs(), begin + kLinesPerRound);
    team.for_tasks(slabs_.size(), [&](size_t slab, size_t) {
      for (size_t line = begin; line < end; ++line) {
        if (((slabs_met_[line] >> slab) & 1U) == 0) continue;
        const double value = input[line] * segments_[line].length;
        trace(segments_[line], slabs_[slab],
              [&](size_t cell, double share) { output[cell] += share * value; });
      }
    });
  }
}

}  // namespace fieldwright
