#include "loader/loader.hpp"

#include <dlfcn.h>

#include <algorithm>
#include <cctype>
#include <cstdio>
#include <cstdlib>
#include <optional>
#include <stdexcept>
#include <string>

#if defined(__x86_64__)
#include <cpuid.h>
#elif defined(__linux__)
#include <sys/auxv.h>
#endif

#include "loader/builds.hpp"

namespace fieldwright::loader {

namespace {

#if defined(__x86_64__)
FeatureWords feature_words() {
  const auto cpuid = [](unsigned leaf, unsigned subleaf) {
    std::array<unsigned, 4> abcd{};
    __get_cpuid_count(leaf, subleaf, abcd.data(), &abcd[1], &abcd[2], &abcd[3]);
    return abcd;
  };
  const auto extended = cpuid(7, 0);
  FeatureWords words{cpuid(1, 0)[2], extended[1],    extended[2],
                     extended[3],    cpuid(7, 1)[0], cpuid(0x80000001, 0)[2]};
  // These also ask whether the operating system saves the wide registers.
  __builtin_cpu_init();
  if (!__builtin_cpu_supports("avx")) words[0] &= ~(std::uint64_t{1} << 28);
  if (!__builtin_cpu_supports("avx512f")) words[1] &= ~(std::uint64_t{1} << 16);
  return words;
}
#elif defined(__linux__)
FeatureWords feature_words() { return {getauxval(AT_HWCAP), getauxval(AT_HWCAP2)}; }
#else
FeatureWords feature_words() { return {}; }
#endif

struct Feature {
  const char* name;
  unsigned word;
  unsigned bit;
};

#define FW_ENTRY(macro, name, word, bit) Feature{name, word, bit},
constexpr std::initializer_list<Feature> kFeatures{FW_FEATURES(FW_ENTRY)};

std::string missing_features(const Build& build) {
  const FeatureWords present = feature_words();
  std::string names;
  for (const auto& [name, word, bit] : kFeatures) {
    if (((build.needs[word] & ~present[word]) >> bit & 1U) == 0) continue;
    names += (names.empty() ? "" : ", ") + std::string(name);
  }
  return names;
}

std::optional<Tier> forced_tier() {
  const char* variable = std::getenv("FIELDWRIGHT_ISA");
  std::string value = variable == nullptr ? "" : variable;
  if (value.empty()) return {};
  std::erase(value, '-');
  for (char& letter : value) {
    letter = static_cast<char>(std::tolower(static_cast<unsigned char>(letter)));
  }
  if (value == "baseline" || value == "sse2" || value == "x8664") return Tier::kBaseline;
  if (value == "avx2" || value == "x8664v3") return Tier::kAvx2;
  if (value == "avx512" || value == "x8664v4") return Tier::kAvx512;
  throw std::runtime_error(std::string("FIELDWRIGHT_ISA must be baseline, avx2 or avx512, not '") +
                           variable + "'.");
}

const Build& best_build() {
  const std::optional<Tier> forced = forced_tier();
  const Build* best = nullptr;
  const Build* least_demanding = nullptr;
  for (const Build* build : kBuilds) {
    if (forced && build->tier != *forced) continue;
    if (least_demanding == nullptr) least_demanding = build;
    if (missing_features(*build).empty()) best = build;
  }
  if (best != nullptr) return *best;
  if (least_demanding == nullptr) {
    throw std::runtime_error(
        "This copy of fieldwright has no build for the instruction set that FIELDWRIGHT_ISA names. "
        "Unset that variable, or install a portable wheel, which has all three.");
  }
  const char* remedy = forced ? "Lower or unset FIELDWRIGHT_ISA."
                              : "Build it again on this machine, or install a portable wheel.";
  throw std::runtime_error("fieldwright was compiled for instructions that this processor lacks (" +
                           missing_features(*least_demanding) + "). " + remedy);
}

// Found at load time, since the path may be relative to a working folder that later changes.
struct OwnFolder {
  std::array<char, 4096> path{};

  OwnFolder() noexcept {
    Dl_info own{};
    if (dladdr(this, &own) == 0 || realpath(own.dli_fname, path.data()) == nullptr) return;
    *std::find(path.rbegin(), path.rend(), '/') = '\0';
  }
};

const OwnFolder kOwnFolder;

}  // namespace

Loaded load_best_build(const char* prefix) noexcept {
  Loaded loaded;
  try {
    const std::string path =
        std::string(kOwnFolder.path.data()) + "/" + prefix + best_build().name + ".so";
    loaded.library = dlopen(path.c_str(), RTLD_NOW | RTLD_LOCAL);
    if (loaded.library == nullptr) {
      throw std::runtime_error(std::string("fieldwright cannot load its core: ") + dlerror() +
                               ". Install it again, and move it only as a whole.");
    }
  } catch (const std::exception& error) {
    std::snprintf(loaded.error.data(), loaded.error.size(), "%s", error.what());
  }
  return loaded;
}

}  // namespace fieldwright::loader
