// From the caller's pointers to checked views and structs.
#pragma once

#include <algorithm>
#include <cstring>

#include "base/errors.hpp"
#include "base/view.hpp"
#include "capi/ranks.hpp"

namespace fieldwright::capi {

void require_pointer(const void* pointer, const char* name);
void require_length(size_t length, size_t expected, const char* name);
void require_possible_length(size_t length, const char* name);
void require_finite(ConstView<double> values, const char* name);
void require_not_negative(ConstView<double> values, const char* name);

template <typename T>
T& pointee(T* pointer, const char* name) {
  require_pointer(static_cast<const void*>(pointer), name);
  return *pointer;
}

// An array whose length is the caller's choice.
template <typename T>
View<T> any_array(T* values, size_t length, const char* name) {
  require_pointer(values, name);
  require_possible_length(length, name);
  return {values, length};
}

// That of an empty slab may be null.
template <typename T>
View<T> array(T* values, size_t length, size_t expected, const char* name) {
  if (expected > 0) require_pointer(values, name);
  require_length(length, expected, name);
  return {values, length};
}

// Empty for a null pointer.
template <typename T>
View<T> optional_array(T* values, size_t length, size_t expected, const char* name) {
  return values == nullptr ? View<T>() : array(values, length, expected, name);
}

void require_struct_size(size_t size, size_t least, const char* name);
void require_unused_tail(const void* given, size_t known, size_t size, const char* name);

// The caller's header may be later than this library, if it leaves the later members zero. It may
// be earlier too, down to the struct's `first_size`, and the members that it lacks are then zero.
template <typename Struct>
Struct read_struct(const Struct* given, const char* name, size_t first_size = sizeof(Struct)) {
  require_pointer(given, name);
  size_t size = 0;
  std::memcpy(&size, given, sizeof size);
  require_struct_size(size, first_size, name);
  require_unused_tail(given, sizeof(Struct), size, name);
  Struct known{};
  std::memcpy(&known, given, std::min(size, sizeof(Struct)));
  return known;
}

// Leaves the caller a new handle, or a null one if `make` throws on any rank.
template <typename Handle, typename Make>
void create(Handle** handle, const Make& make) {
  pointee(handle, "The place for the new handle") = nullptr;
  auto made = make();
  SharedCall::current().succeed();
  *handle = made.release();
}

}  // namespace fieldwright::capi
