#pragma once

#include <stdexcept>
#include <string>

namespace fieldwright {

// Input that the core cannot work with. The message names the cause and the remedy.
class InvalidInput : public std::invalid_argument {
 public:
  using std::invalid_argument::invalid_argument;
};

inline void require(bool condition, const char* message) {
  if (!condition) throw InvalidInput(message);
}

inline constexpr std::size_t kLongestMessage = 1024;

// A message, formatted as by printf.
[[gnu::format(printf, 1, 2)]] std::string phrase(const char* format, ...);

}  // namespace fieldwright
