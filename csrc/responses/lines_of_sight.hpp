#pragma once

#include <array>
#include <cstdint>
#include <vector>

#include "responses/operator.hpp"

namespace fieldwright {

// Exact integrals along segments, of a field that is constant in each cell and zero outside the
// grid. The crossings are found anew in each call, so a line takes 64 bytes whatever its length.
class LinesOfSight final : public Operator {
 public:
  // Three coordinates for each start and end, in which cell i covers [i, i + 1); and the length of
  // each whole segment, in the units of the integrals.
  LinesOfSight(const std::array<size_t, 3>& shape, ConstView<double> starts, ConstView<double> ends,
               ConstView<double> lengths);

  void apply(const Team& team, ConstView<double> input, View<double> output) const override;
  void apply_adjoint(const Team& team, ConstView<double> input, View<double> output) const override;

 private:
  using Index = std::array<std::int64_t, 3>;

  // The points start + t × extent, for t from 0 to 1.
  struct Segment {
    std::array<double, 3> start;
    std::array<double, 3> extent;
    double length;
  };

  // The cells from `low` up to, but without, `high`.
  struct Box {
    Index low;
    Index high;
  };

  template <typename Visit>
  void trace(const Segment& segment, const Box& box, const Visit& visit) const;

  Box grid_;
  Index strides_;
  std::vector<Segment> segments_;
  // A task of the adjoint owns one slab of the grid, so no two write to the same cell.
  std::vector<Box> slabs_;
  std::vector<std::uint64_t> slabs_met_;  // for each segment, a bit for each slab it may cross
};

}  // namespace fieldwright
