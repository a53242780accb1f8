#include "base/errors.hpp"

#include <array>
#include <cstdarg>
#include <cstdio>

namespace fieldwright {

std::string phrase(const char* format, ...) {
  std::array<char, kLongestMessage> text{};
  std::va_list arguments;
  va_start(arguments, format);
  std::vsnprintf(text.data(), text.size(), format, arguments);
  va_end(arguments);
  return text.data();
}

}  // namespace fieldwright
