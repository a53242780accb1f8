// Counter-based random numbers: a value depends on its address alone, never on who computes it.
#pragma once

#include <array>
#include <cstdint>

#include "base/layout.hpp"
#include "base/team.hpp"
#include "base/view.hpp"

namespace fieldwright {

// Keeps apart the uses of one seed. The values fix what a seed gives: never renumber them.
enum class Purpose : std::uint8_t {
  kPriorField = 1,
  kMockSignal = 2,
  kMockNoise = 3,
  kProbe = 4,
  kMomentum = 5,
  kChoice = 6
};

// Philox4x64-10 (Salmon et al. 2011) with key (seed, purpose) and counter (block, draw, part, 0).
struct RandomStream {
  std::uint64_t seed = 0;
  Purpose purpose = Purpose::kPriorField;
  std::uint64_t draw = 0;
  std::uint64_t part = 0;

  std::array<std::uint64_t, 4> bits(std::uint64_t block) const;

  // In (0, 1).
  std::array<double, 4> uniform(std::uint64_t block) const;

  // Elements first, first + 1, … of the stream's sequence of standard normal numbers.
  void normal(size_t first, View<double> values) const;

  double normal(size_t place) const {
    double value = 0;
    normal(place, {&value, 1});
    return value;
  }

  // Its elements at the layout's places.
  void normal(const Team& team, const Layout& layout, View<double> values) const;

  // Its start, for a vector that is not distributed.
  void normal(const Team& team, View<double> values) const;
};

}  // namespace fieldwright
