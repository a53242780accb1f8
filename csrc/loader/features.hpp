// The processor's features that a compiler may use without being asked.
#pragma once

#include <array>
#include <cstdint>

namespace fieldwright::loader {

// Each entry is the compiler's macro, a name, and where the system reports it: a word of
// `feature_words`, and the bit in that.
#if defined(__x86_64__)
#define FW_FEATURES(X)                             \
  X(__SSE3__, "sse3", 0, 0)                        \
  X(__SSSE3__, "ssse3", 0, 9)                      \
  X(__FMA__, "fma", 0, 12)                         \
  X(__SSE4_1__, "sse4.1", 0, 19)                   \
  X(__SSE4_2__, "sse4.2", 0, 20)                   \
  X(__MOVBE__, "movbe", 0, 22)                     \
  X(__POPCNT__, "popcnt", 0, 23)                   \
  X(__AVX__, "avx", 0, 28)                         \
  X(__F16C__, "f16c", 0, 29)                       \
  X(__BMI__, "bmi", 1, 3)                          \
  X(__AVX2__, "avx2", 1, 5)                        \
  X(__BMI2__, "bmi2", 1, 8)                        \
  X(__AVX512F__, "avx512f", 1, 16)                 \
  X(__AVX512DQ__, "avx512dq", 1, 17)               \
  X(__AVX512IFMA__, "avx512ifma", 1, 21)           \
  X(__AVX512CD__, "avx512cd", 1, 28)               \
  X(__AVX512BW__, "avx512bw", 1, 30)               \
  X(__AVX512VL__, "avx512vl", 1, 31)               \
  X(__AVX512VBMI__, "avx512vbmi", 2, 1)            \
  X(__AVX512VBMI2__, "avx512vbmi2", 2, 6)          \
  X(__GFNI__, "gfni", 2, 8)                        \
  X(__AVX512VNNI__, "avx512vnni", 2, 11)           \
  X(__AVX512BITALG__, "avx512bitalg", 2, 12)       \
  X(__AVX512VPOPCNTDQ__, "avx512vpopcntdq", 2, 14) \
  X(__AVX512FP16__, "avx512fp16", 3, 23)           \
  X(__AVXVNNI__, "avxvnni", 4, 4)                  \
  X(__AVX512BF16__, "avx512bf16", 4, 5)            \
  X(__LZCNT__, "lzcnt", 5, 5)                      \
  X(__SSE4A__, "sse4a", 5, 6)                      \
  X(__XOP__, "xop", 5, 11)                         \
  X(__FMA4__, "fma4", 5, 16)
#elif defined(__linux__)
#define FW_FEATURES(X)                       \
  X(__ARM_FEATURE_ATOMICS, "atomics", 0, 8)  \
  X(__ARM_FEATURE_COMPLEX, "fcma", 0, 14)    \
  X(__ARM_FEATURE_SHA3, "sha3", 0, 17)       \
  X(__ARM_FEATURE_DOTPROD, "asimddp", 0, 20) \
  X(__ARM_FEATURE_SVE, "sve", 0, 22)         \
  X(__ARM_FEATURE_SVE2, "sve2", 1, 1)
#else
#define FW_FEATURES(X)
#endif

using FeatureWords = std::array<std::uint64_t, 6>;

enum class Tier : std::uint8_t { kBaseline, kAvx2, kAvx512 };

// One compilation of the core. This is only data, so any processor can read it.
struct Build {
  const char* name;
  Tier tier;
  FeatureWords needs;
};

}  // namespace fieldwright::loader
