// Picks the best build of the core that this processor runs, and loads it. The loader itself is
// compiled for any processor.
#pragma once

#include <array>

namespace fieldwright::loader {

struct Loaded {
  void* library = nullptr;  // for dlsym; it is never closed
  std::array<char, 2048> error{};
};

// The files are <folder of the library that holds this code>/<prefix><name of the build>.so.
Loaded load_best_build(const char* prefix) noexcept;

}  // namespace fieldwright::loader
