#include "solvers/streaming_qr.hpp"

#include <algorithm>
#include <array>
#include <cmath>

#include "base/vectors.hpp"

namespace fieldwright {

void Triangle::solve(double* vector, bool transposed) const {
  if (transposed) {
    for (size_t i = 0; i < size_; ++i) {
      const double* entries = row(i);
      const double value = vector[i] /= entries[i];
#pragma omp simd
      for (size_t j = i + 1; j < size_; ++j) vector[j] -= entries[j] * value;
    }
    return;
  }
  for (size_t i = size_; i-- > 0;) {
    const double* entries = row(i);
    vector[i] -= sum_range(i + 1, size_, [=](size_t j) { return entries[j] * vector[j]; });
    vector[i] /= entries[i];
  }
}

StreamingQr::StreamingQr(ConstView<double> diagonal)
    : size_(diagonal.size()),
      stride_(round_up(size_, kStrip)),
      triangle_(size_ * stride_),
      batch_(kBatch * stride_),
      reflections_(kBatch * size_),
      strengths_(size_) {
  std::ranges::fill(triangle_, 0.0);
  for (size_t i = 0; i < size_; ++i) triangle_[i * stride_ + i] = diagonal[i];
}

// Applying one reflection shares its pass over the strip with projecting on the next.
void StreamingQr::reflect(size_t first_reflection, size_t last_reflection, size_t first_column) {
  double* strip = &batch_[first_column * kBatch];
  const size_t rows = filled_;
  std::array<Pack, kStripPacks> sums{};
  const double* vector = &reflections_[first_reflection * kBatch];
  for (size_t row = 0; row < rows; ++row) {
    for (size_t p = 0; p < kStripPacks; ++p) {
      sums[p] += vector[row] * load_pack(strip + row * kStrip + p * kLanes);
    }
  }
  for (size_t index = first_reflection; index < last_reflection; ++index) {
    double* top = &triangle_[index * stride_ + first_column];
    std::array<Pack, kStripPacks> amounts{};
    for (size_t p = 0; p < kStripPacks; ++p) {
      const Pack entries = load_pack(top + p * kLanes);
      amounts[p] = strengths_[index] * (entries + sums[p]);
      store_pack(entries - amounts[p], top + p * kLanes);
      sums[p] = Pack{};
    }
    const double* next = index + 1 < last_reflection ? vector + kBatch : vector;
    for (size_t row = 0; row < rows; ++row) {
      const double along = vector[row];
      const double along_next = next[row];
      for (size_t p = 0; p < kStripPacks; ++p) {
        double* place = strip + row * kStrip + p * kLanes;
        const Pack entries = load_pack(place) - along * amounts[p];
        store_pack(entries, place);
        sums[p] += along_next * entries;
      }
    }
    vector = next;
  }
}

// Returns the new diagonal entry.
double StreamingQr::make_reflection(size_t column) {
  const double* source = &batch_[column / kStrip * kStrip * kBatch + column % kStrip];
  double* vector = &reflections_[column * kBatch];
  for (size_t row = 0; row < filled_; ++row) vector[row] = source[row * kStrip];
  const double below = sum_range(0, filled_, [=](size_t row) { return vector[row] * vector[row]; });
  const double top = triangle_[column * stride_ + column];
  if (below < 1e-280) {
    strengths_[column] = 0;
    return top;
  }
  const double diagonal = -std::copysign(std::sqrt(top * top + below), top);
  strengths_[column] = (diagonal - top) / diagonal;
  const double scale = 1 / (top - diagonal);
  for (size_t row = 0; row < filled_; ++row) vector[row] *= scale;
  return diagonal;
}

void StreamingQr::absorb() {
  for (size_t first = 0; first < size_; first += kStrip) {
    if (first > 0) reflect(0, first, first);
    for (size_t column = first; column < std::min(size_, first + kStrip); ++column) {
      const double diagonal = make_reflection(column);
      reflect(column, column + 1, first);
      double* top = &triangle_[column * stride_];
      std::fill(top + first, top + column, 0.0);
      top[column] = diagonal;
    }
  }
  filled_ = 0;
}

Triangle StreamingQr::finish() {
  if (filled_ > 0) absorb();
  Triangle packed(size_);
  for (size_t i = 0; i < size_; ++i) {
    std::copy_n(&triangle_[i * stride_ + i], size_ - i, packed.row(i) + i);
  }
  return packed;
}

}  // namespace fieldwright
