// Data with their scales: which are observed, and whether they are legal.
#pragma once

#include <string>

#include "base/team.hpp"
#include "model/noise.hpp"

namespace fieldwright {

// Of the data on all ranks.
struct DataSummary {
  size_t size = 0;
  size_t first = 0;  // the place of this rank's first datum
  size_t observed = 0;
  size_t marked = 0;        // not observed, and with other numbers than two zeros
  double stray_counts = 0;  // in cells where none are expected
  size_t fractional = 0;    // observed counts that are not whole numbers
  double total = 0;         // of the observed counts
};

// A datum is not observed if either number is NaN or HEALPix's UNSEEN, if its variance is infinite,
// or if its expected count is zero. `scales` may be one value for all. Throws for an illegal
// number, and names its place in an array of this shape.
DataSummary summarize(bool counting, ConstView<double> values, ConstView<double> scales,
                      ConstView<size_t> shape, const Team& team);

std::string describe_stray_counts(const DataSummary& summary, const char* consequence);

// A chunk of data with the room to tidy it.
class LoadedData : public DataChunk {
 public:
  // Unless anything is `marked`, it may point into the arrays.
  LoadedData(ConstView<double> values, ConstView<double> scales, bool marked, size_t first,
             size_t count);
  LoadedData(const LoadedData&) = delete;
  LoadedData& operator=(const LoadedData&) = delete;

  void multiply_scales(double factor) {
    for (size_t i = 0; i < size; ++i) scales_[i] = factor * scale[i];
    scale = scales_.data();
  }

 private:
  Chunk values_;
  Chunk scales_;
};

// Calls body(first, count) for chunks that cover the range.
template <typename Body>
void for_chunks(size_t begin, size_t end, const Body& body) {
  for (; begin < end; begin += kChunk) body(begin, std::min(kChunk, end - begin));
}

template <typename Body>
void for_chunks(const Team& team, size_t size, const Body& body) {
  team.for_blocks(size, [&](size_t begin, size_t end) { for_chunks(begin, end, body); });
}

// The sum of what the body returns.
template <typename Body>
double sum_chunks(const Team& team, size_t size, const Body& body) {
  return team.sum_blocks(size, [&](size_t begin, size_t end) {
    double sum = 0;
    for_chunks(begin, end, [&](size_t first, size_t count) { sum += body(first, count); });
    return sum;
  });
}

}  // namespace fieldwright
