// Non-owning views of contiguous arrays. Read-only and writable views are distinct types.
#pragma once

#include <cstddef>
#include <span>

namespace fieldwright {

using std::size_t;

template <typename T>
using View = std::span<T>;

template <typename T>
using ConstView = std::span<const T>;

constexpr size_t ceil_div(size_t value, size_t divisor) { return (value + divisor - 1) / divisor; }

constexpr size_t round_up(size_t value, size_t step) { return ceil_div(value, step) * step; }

}  // namespace fieldwright
