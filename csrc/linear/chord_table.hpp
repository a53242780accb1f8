// Functions of the chord between two points of the unit sphere, as tables of cubics.
#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <cstdint>
#include <cstring>
#include <vector>

#include "base/buffer.hpp"
#include "base/simd.hpp"
#include "base/team.hpp"
#include "base/vectors.hpp"

namespace fieldwright {

class ChordTable {
 public:
  using Indices = std::int32_t __attribute__((vector_size(kLanes * sizeof(std::int32_t))));

  ChordTable(size_t lmax, size_t functions)
      : intervals_(2 * kNodesPerRadian * (lmax + 1)), cubics_(functions * (intervals_ + 1)) {}

  // Lagrange's cubic through the four nearest nodes. The covariance is even in the chord.
  void tabulate(size_t number,
                FunctionRef<void(ConstView<double> angles, View<double> values)> function,
                const Team& team) {
    Cubic* cubics = &cubics_[number * (intervals_ + 1)];
    constexpr size_t kNodesPerTask = 2048;
    std::vector<double> angles(intervals_ + 3);
    std::vector<double> values(angles.size());
    for (size_t i = 0; i < angles.size(); ++i) {
      const double half_chord =
          std::abs(static_cast<double>(i) - 1) / static_cast<double>(intervals_);
      angles[i] = 2 * std::asin(std::min(half_chord, 1.0));
    }
    team.for_tasks(ceil_div(angles.size(), kNodesPerTask), [&](size_t task, size_t) {
      const size_t first = task * kNodesPerTask;
      const size_t count = std::min(kNodesPerTask, angles.size() - first);
      function({&angles[first], count}, {&values[first], count});
    });
    double* end = &values.back();
    *end = 4 * (end[-1] + end[-3]) - 6 * end[-2] - end[-4];  // beyond the antipode
    for (size_t i = 0; i < intervals_; ++i) {
      const double* near = &values[i + 1];
      const double second = (near[-1] + near[1]) / 2 - near[0];
      const double third = (near[2] - near[-1]) / 6 + (near[0] - near[1]) / 2;
      cubics[i] = {near[0], near[1] - near[0] - second - third, second, third};
    }
    cubics[intervals_] = {end[-1], 0, 0, 0};
  }

  Pack place(Pack squared_chords) const {
    return root_of(squared_chords) * (static_cast<double>(intervals_) / 2);
  }

  // Of the function with each lane's number.
  Pack at(Pack place, Indices numbers) const {
    const Indices nodes = __builtin_convertvector(place, Indices);
    const Pack part = place - __builtin_convertvector(nodes, Pack);
    const auto terms = load_quadruples(cubics_[0].data(),
                                       nodes + numbers * static_cast<std::int32_t>(intervals_ + 1));
    return terms[0] + part * (terms[1] + part * (terms[2] + part * terms[3]));
  }

 private:
  using Cubic = std::array<double, 4>;

  // Of the wave at lmax. A cubic between nodes this close is off by 4e-7 of that wave.
  static constexpr size_t kNodesPerRadian = 16;

  static Pack root_of(Pack squares) {
    std::array<double, kLanes> values;
    store_pack(squares, values.data());
#pragma omp simd simdlen(kLanes)
    for (size_t lane = 0; lane < kLanes; ++lane) values[lane] = std::sqrt(values[lane]);
    return load_pack(values.data());
  }

  // Pack k of the result holds table[4 × index + k], for each lane's index.
  static std::array<Pack, 4> load_quadruples(const double* table, Indices indices) {
    std::array<Pack, 4> packs;
#if defined(__AVX512F__)
    using Four = double __attribute__((vector_size(4 * sizeof(double))));
    for (size_t i = 0; i < 4; ++i) {
      Four low;
      Four high;
      std::memcpy(&low, table + std::ptrdiff_t{4} * indices[i], sizeof(low));
      std::memcpy(&high, table + std::ptrdiff_t{4} * indices[i + 4], sizeof(high));
      packs[i] = Pack{low[0], low[1], low[2], low[3], high[0], high[1], high[2], high[3]};
    }
    for (const size_t i : {0, 2}) {
      const Pack first = packs[i];
      packs[i] = detail::shuffle<0, 8, 2, 10, 4, 12, 6, 14>(first, packs[i + 1]);
      packs[i + 1] = detail::shuffle<1, 9, 3, 11, 5, 13, 7, 15>(first, packs[i + 1]);
    }
    for (const size_t i : {0, 1}) {
      const Pack first = packs[i];
      packs[i] = detail::shuffle<0, 1, 8, 9, 4, 5, 12, 13>(first, packs[i + 2]);
      packs[i + 2] = detail::shuffle<2, 3, 10, 11, 6, 7, 14, 15>(first, packs[i + 2]);
    }
#else
    for (size_t first = 0; first < 4; first += kLanes) {
      Tile tile;
      for (size_t i = 0; i < kLanes; ++i)
        tile[i] = load_pack(table + std::ptrdiff_t{4} * indices[i] + first);
      transpose(tile);
      std::ranges::copy(tile, &packs[first]);
    }
#endif
    return packs;
  }

  size_t intervals_;     // in the chord from 0 to 2
  Array<Cubic> cubics_;  // [function][interval]
};

}  // namespace fieldwright
