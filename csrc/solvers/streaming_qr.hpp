// The triangular factor of a QR decomposition, built from a stream of rows.
#pragma once

#include <vector>

#include "base/buffer.hpp"
#include "base/simd.hpp"

namespace fieldwright {

// An upper triangular matrix R, packed row by row.
class Triangle {
 public:
  Triangle() = default;
  explicit Triangle(size_t size) : size_(size), values_(size * (size + 1) / 2) {}

  size_t size() const { return size_; }

  // Indexed by column; only those from the diagonal on exist.
  double* row(size_t index) { return values_.data() + row_origin(index); }
  const double* row(size_t index) const { return values_.data() + row_origin(index); }

  // vector ← R⁻¹ vector, or R⁻ᵀ vector
  void solve(double* vector, bool transposed) const;

 private:
  size_t row_origin(size_t index) const { return index * (2 * size_ - index - 1) / 2; }

  size_t size_ = 0;
  Buffer values_;
};

// Householder QR that folds each batch of rows into R and forgets it. Unlike a library's QR it
// never holds the matrix, which here can be a thousand times the size of R.
class StreamingQr {
 public:
  // Starts from a diagonal matrix.
  explicit StreamingQr(ConstView<double> diagonal);

  // Appends the row whose entries are entry(column).
  template <typename Entry>
  void add_row(const Entry& entry) {
    for (size_t first = 0; first < size_; first += kStrip) {
      double* target = &batch_[first * kBatch + filled_ * kStrip];
      const size_t count = size_ - first < kStrip ? size_ - first : kStrip;
      for (size_t i = 0; i < count; ++i) target[i] = entry(first + i);
      for (size_t i = count; i < kStrip; ++i) target[i] = 0;
    }
    if (++filled_ == kBatch) absorb();
  }

  Triangle finish();

 private:
  // The batch is kept in strips of columns, each of which stays in the fastest cache while all
  // earlier reflections are applied to it.
  static constexpr size_t kBatch = 64;
  static constexpr size_t kStripPacks = 4;
  static constexpr size_t kStrip = kStripPacks * kLanes;

  void absorb();
  void reflect(size_t first_reflection, size_t last_reflection, size_t first_column);
  double make_reflection(size_t column);

  size_t size_;
  size_t stride_;
  size_t filled_ = 0;
  Buffer triangle_;     // unpacked, with rows `stride_` apart
  Buffer batch_;        // [strip][row][column in the strip]
  Buffer reflections_;  // their parts in the batch; the part in R is a unit vector
  std::vector<double> strengths_;
};

}  // namespace fieldwright
