// The widest vector of doubles that the target has, through the compilers' vector extension.
#pragma once

#include <array>
#include <cstring>
#include <utility>

#include "base/view.hpp"

namespace fieldwright {

#if defined(__AVX512F__)
inline constexpr size_t kLanes = 8;
inline constexpr const char* kInstructionSet = "AVX-512";
#elif defined(__AVX2__)
inline constexpr size_t kLanes = 4;
inline constexpr const char* kInstructionSet = "AVX2";
#elif defined(__AVX__)
inline constexpr size_t kLanes = 4;
inline constexpr const char* kInstructionSet = "AVX";
#elif defined(__SSE2__)
inline constexpr size_t kLanes = 2;
inline constexpr const char* kInstructionSet = "SSE2";
#elif defined(__aarch64__)
inline constexpr size_t kLanes = 2;
inline constexpr const char* kInstructionSet = "NEON";
#else
#error "fieldwright needs an x86-64 or 64-bit ARM processor."
#endif

using Pack = double __attribute__((vector_size(kLanes * sizeof(double))));
using Tile = std::array<Pack, kLanes>;

inline Pack load_pack(const double* source) {
  Pack pack;
  std::memcpy(&pack, source, sizeof(Pack));
  return pack;
}

inline void store_pack(Pack pack, double* target) { std::memcpy(target, &pack, sizeof(Pack)); }

// The first `count` lanes from memory, and zero in the rest.
inline Pack load_part(const double* source, size_t count) {
  if (count >= kLanes) return load_pack(source);
  Pack pack{};
  for (size_t lane = 0; lane < count; ++lane) pack[lane] = source[lane];
  return pack;
}

inline void store_part(Pack pack, double* target, size_t count) {
  if (count >= kLanes) {
    store_pack(pack, target);
    return;
  }
  for (size_t lane = 0; lane < count; ++lane) target[lane] = pack[lane];
}

inline double sum_lanes(Pack pack) {
  double sum = 0;
  for (size_t lane = 0; lane < kLanes; ++lane) sum += pack[lane];
  return sum;
}

namespace detail {

// Lanes 0 … kLanes - 1 are `low`, and the rest `high`.
template <size_t... Source>
Pack shuffle(Pack low, Pack high) {
#if defined(__clang__) || __GNUC__ >= 12
  return __builtin_shufflevector(low, high, Source...);
#else
  using Indices = long long __attribute__((vector_size(sizeof(Pack))));
  return __builtin_shuffle(low, high, Indices{Source...});
#endif
}

// Swaps the off-diagonal Step × Step blocks of every 2 Step × 2 Step block.
template <size_t Step, size_t... Lane>
void swap_blocks(Tile& tile, std::index_sequence<Lane...> /*lanes*/) {
#pragma GCC unroll 8
  for (size_t row = 0; row < kLanes; ++row) {
    if ((row & Step) != 0) continue;
    const Pack low = tile[row];
    const Pack high = tile[row | Step];
    tile[row] = shuffle<((Lane & Step) != 0 ? kLanes + (Lane ^ Step) : Lane)...>(low, high);
    tile[row | Step] = shuffle<((Lane & Step) != 0 ? kLanes + Lane : Lane ^ Step)...>(low, high);
  }
}

}  // namespace detail

template <size_t Step = 1>
inline void transpose(Tile& tile) {
  if constexpr (Step < kLanes) {
    detail::swap_blocks<Step>(tile, std::make_index_sequence<kLanes>());
    transpose<2 * Step>(tile);
  }
}

}  // namespace fieldwright
