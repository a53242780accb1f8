// Owning arrays for large work space.
#pragma once

#include <memory>
#include <type_traits>
#include <utility>

#include "base/view.hpp"

namespace fieldwright {

// Aligned for vector loads, and on huge pages where the system offers them: the strided passes of
// a large transform would otherwise miss the TLB at every step.
void* allocate_aligned(size_t bytes);

struct FreeAligned {
  void operator()(void* memory) const;
};

// Starts uninitialised, so that the threads that use a page are the ones that fault it in.
template <typename T>
class Array {
  static_assert(std::is_trivially_copyable_v<T>);

 public:
  Array() = default;
  explicit Array(size_t size)
      : values_(static_cast<T*>(allocate_aligned(size * sizeof(T)))), size_(size) {}
  Array(Array&& other) noexcept
      : values_(std::move(other.values_)), size_(std::exchange(other.size_, 0)) {}
  Array& operator=(Array&& other) noexcept {
    values_ = std::move(other.values_);
    size_ = std::exchange(other.size_, 0);
    return *this;
  }

  size_t size() const { return size_; }
  bool empty() const { return size_ == 0; }
  // Unlike `!empty()` it is true on a rank whose share is nothing, so all ranks branch alike.
  bool exists() const { return values_ != nullptr; }
  T* data() { return values_.get(); }
  const T* data() const { return values_.get(); }
  T* begin() { return data(); }
  const T* begin() const { return data(); }
  T* end() { return data() + size_; }
  const T* end() const { return data() + size_; }
  T& operator[](size_t index) { return data()[index]; }
  const T& operator[](size_t index) const { return data()[index]; }

 private:
  std::unique_ptr<T, FreeAligned> values_;
  size_t size_ = 0;
};

using Buffer = Array<double>;

}  // namespace fieldwright
