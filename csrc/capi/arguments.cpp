#include "capi/arguments.hpp"

#include <algorithm>
#include <cmath>

namespace fieldwright::capi {

namespace {

constexpr size_t kLongestArray = size_t{1} << 42;
constexpr size_t kLargestStruct = 4096;

void require_each(ConstView<double> values, bool (*is_good)(double), const char* name,
                  const char* wanted) {
  const auto bad = std::ranges::find_if_not(values, is_good);
  if (bad == values.end()) return;
  throw InvalidInput(
      phrase("%s must be %s, but is %g at index %td.", name, wanted, *bad, bad - values.begin()));
}

}  // namespace

void require_pointer(const void* pointer, const char* name) {
  if (pointer == nullptr) throw InvalidInput(phrase("%s must not be NULL.", name));
}

void require_length(size_t length, size_t expected, const char* name) {
  if (length == expected) return;
  throw InvalidInput(phrase("%s must have %zu values, not %zu.", name, expected, length));
}

void require_possible_length(size_t length, const char* name) {
  if (length > 0 && length <= kLongestArray) return;
  throw InvalidInput(phrase("%s must have from 1 to 2^42 values, not %zu.", name, length));
}

void require_finite(ConstView<double> values, const char* name) {
  require_each(values, [](double value) { return std::isfinite(value); }, name, "finite");
}

void require_not_negative(ConstView<double> values, const char* name) {
  require_each(
      values, [](double value) { return value >= 0 && value < HUGE_VAL; }, name,
      "finite and not negative");
}

void require_struct_size(size_t size, size_t least, const char* name) {
  if (size >= least && size <= kLargestStruct && size % sizeof(size_t) == 0) return;
  throw InvalidInput(phrase(
      "The member `size` of %s is %zu, which no release has. Start from its fw_default_ function.",
      name, size));
}

void require_unused_tail(const void* given, size_t known, size_t size, const char* name) {
  const auto* bytes = static_cast<const unsigned char*>(given);
  if (std::all_of(bytes + std::min(known, size), bytes + size,
                  [](unsigned char byte) { return byte == 0; }))
    return;
  throw InvalidInput(
      phrase("%s sets a member that this release does not know. Install a later one.", name));
}

}  // namespace fieldwright::capi
