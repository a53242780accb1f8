#pragma once

#include <stdexcept>

namespace fieldwright {

// Input that the core cannot work with. The message names the cause and the remedy.
class InvalidInput : public std::invalid_argument {
 public:
  using std::invalid_argument::invalid_argument;
};

inline void require(bool condition, const char* message) {
  if (!condition) throw InvalidInput(message);
}

}  // namespace fieldwright
