// Functions of single cells or data, with their first two derivatives.
#pragma once

#include <array>

#include "base/view.hpp"

namespace fieldwright {

struct Jet {
  double value;
  double slope;
  double curve;
};

// Consecutive jets, as three arrays.
struct Jets {
  const double* value;
  const double* slope;
  const double* curve;
};

// Kernels take so many cells at a time that all their arrays stay in the first cache.
inline constexpr size_t kChunk = 128;

struct alignas(64) Chunk : std::array<double, kChunk> {};

struct JetChunk {
  Chunk value;
  Chunk slope;
  Chunk curve;

  Jets jets() const { return {value.data(), slope.data(), curve.data()}; }
};

// Of a variable in itself, for up to a chunk of these values.
inline Jets identity_jets(const double* values) {
  static constexpr Chunk kZeros{};
  static constexpr Chunk kOnes = [] {
    Chunk ones{};
    ones.fill(1);
    return ones;
  }();
  return {values, kOnes.data(), kZeros.data()};
}

// The logistic function, with full precision in both tails, from exp(−|s|).
inline Jet logistic(double s, double tail) {
  const double upper = 1 / (1 + tail);
  const double lower = tail * upper;
  const double slope = upper * lower;
  return {s > 0 ? upper : lower, slope, slope * (s > 0 ? lower - upper : upper - lower)};
}

}  // namespace fieldwright
