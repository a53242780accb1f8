// The widest vectors that the target has, through the compilers' vector extension.
#pragma once

#include <array>
#include <cstring>
#include <type_traits>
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
using FloatPack = float __attribute__((vector_size(sizeof(Pack))));

template <typename Real>
using PackOf = std::conditional_t<std::is_same_v<Real, float>, FloatPack, Pack>;

template <typename Real>
inline constexpr size_t kLanesOf = sizeof(Pack) / sizeof(Real);

template <typename Real>
using TileOf = std::array<PackOf<Real>, kLanesOf<Real>>;
using Tile = TileOf<double>;

template <typename Real>
PackOf<Real> load_pack(const Real* source) {
  PackOf<Real> pack;
  std::memcpy(&pack, source, sizeof(pack));
  return pack;
}

template <typename Real>
void store_pack(PackOf<Real> pack, Real* target) {
  std::memcpy(target, &pack, sizeof(pack));
}

// Stores to an aligned place without first reading it into the cache. A thread must call
// finish_streams() before others may read what it has streamed.
template <typename Real>
void stream_pack(PackOf<Real> pack, Real* target) {
#if defined(__clang__)
  __builtin_nontemporal_store(pack, reinterpret_cast<PackOf<Real>*>(target));
#elif defined(__AVX512F__)
  __builtin_ia32_movntpd512(reinterpret_cast<double*>(target), reinterpret_cast<Pack>(pack));
#elif defined(__AVX__)
  __builtin_ia32_movntpd256(reinterpret_cast<double*>(target), reinterpret_cast<Pack>(pack));
#else
  store_pack(pack, target);
#endif
}

inline void finish_streams() {
#if defined(__SSE2__)
  __builtin_ia32_sfence();
#endif
}

// The first `count` lanes from memory, and zero in the rest.
template <typename Real>
PackOf<Real> load_part(const Real* source, size_t count) {
  if (count >= kLanesOf<Real>) return load_pack(source);
  PackOf<Real> pack{};
  for (size_t lane = 0; lane < count; ++lane) pack[lane] = source[lane];
  return pack;
}

template <typename Real>
void store_part(PackOf<Real> pack, Real* target, size_t count) {
  if (count >= kLanesOf<Real>) {
    store_pack(pack, target);
    return;
  }
  for (size_t lane = 0; lane < count; ++lane) target[lane] = pack[lane];
}

template <typename Vector>
double sum_lanes(Vector pack) {
  double sum = 0;
  for (size_t lane = 0; lane < sizeof(pack) / sizeof(pack[0]); ++lane) sum += pack[lane];
  return sum;
}

namespace detail {

// The lanes of `low` are numbered first, and those of `high` after them.
template <size_t... Source, typename Vector>
Vector shuffle(Vector low, Vector high) {
#if defined(__clang__) || __GNUC__ >= 12
  return __builtin_shufflevector(low, high, Source...);
#else
  return __builtin_shuffle(low, high, decltype(low < high){Source...});
#endif
}

// Swaps the off-diagonal Step × Step blocks of every 2 Step × 2 Step block.
template <size_t Step, typename Vector, size_t... Lane>
[[gnu::always_inline]] inline void swap_blocks(Vector* tile, std::index_sequence<Lane...> lanes) {
  constexpr size_t kWidth = sizeof...(Lane);
  if constexpr (Step < kWidth) {
#pragma GCC unroll 16
    for (size_t row = 0; row < kWidth; ++row) {
      if ((row & Step) != 0) continue;
      const Vector low = tile[row];
      const Vector high = tile[row | Step];
      tile[row] = shuffle<((Lane & Step) != 0 ? kWidth + (Lane ^ Step) : Lane)...>(low, high);
      tile[row | Step] = shuffle<((Lane & Step) != 0 ? kWidth + Lane : Lane ^ Step)...>(low, high);
    }
    swap_blocks<2 * Step>(tile, lanes);
  }
}

// Interleaves pairs of rows within each four lanes. No instruction swaps single floats.
template <size_t... Lane>
[[gnu::always_inline]] inline void interleave_pairs(FloatPack* tile,
                                                    std::index_sequence<Lane...> /*lanes*/) {
  constexpr size_t kWidth = sizeof...(Lane);
#pragma GCC unroll 8
  for (size_t row = 0; row < kWidth; row += 2) {
    const FloatPack low = tile[row];
    const FloatPack high = tile[row + 1];
    tile[row] = shuffle<(Lane % 2 * kWidth + Lane / 4 * 4 + Lane % 4 / 2)...>(low, high);
    tile[row + 1] = shuffle<(Lane % 2 * kWidth + Lane / 4 * 4 + Lane % 4 / 2 + 2)...>(low, high);
  }
}

}  // namespace detail

[[gnu::always_inline]] inline void transpose(Tile& tile) {
  detail::swap_blocks<1>(tile.data(), std::make_index_sequence<kLanes>());
}

[[gnu::always_inline]] inline void transpose(TileOf<float>& tile) {
  constexpr auto kAllLanes = std::make_index_sequence<kLanesOf<float>>();
  detail::interleave_pairs(tile.data(), kAllLanes);
  detail::swap_blocks<2>(tile.data(), kAllLanes);
#pragma GCC unroll 4
  for (size_t row = 0; row < tile.size(); row += 4) std::swap(tile[row + 1], tile[row + 2]);
}

}  // namespace fieldwright
