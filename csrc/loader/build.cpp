// Compiled once with the flags of each build, to record what they let the compiler use.
#include <string_view>

#include "loader/features.hpp"

// A macro that is defined expands to the one character 1.
#define FW_TEXT(macro) #macro
#define FW_NEED(macro, name, word, bit)                                              \
  needs[word] |= static_cast<std::uint64_t>(std::string_view(FW_TEXT(macro)) == "1") \
                 << unsigned{bit};

namespace fieldwright::loader {

namespace {

consteval FeatureWords needed_features() noexcept {
  FeatureWords needs{};
  FW_FEATURES(FW_NEED)
  return needs;
}

#if defined(__AVX512F__)
constexpr Tier kTier = Tier::kAvx512;
#elif defined(__AVX__)
constexpr Tier kTier = Tier::kAvx2;
#else
constexpr Tier kTier = Tier::kBaseline;
#endif

}  // namespace

extern constinit const Build FW_BUILD_SYMBOL{FW_BUILD_NAME, kTier, needed_features()};

}  // namespace fieldwright::loader
