// Threaded, vectorised loops over whole arrays.
#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <type_traits>
#include <vector>

#include "base/team.hpp"
#include "base/view.hpp"

namespace fieldwright {

// body(i) must touch no element that another index touches.
template <typename Body>
void for_each_index(const Team& team, size_t size, const Body& body) {
  team.for_blocks(size, [&](size_t begin, size_t end) {
    const Body local = body;
#pragma omp simd
    for (size_t i = begin; i < end; ++i) local(i);
  });
}

template <typename Sum, typename Term>
Sum sum_as(size_t begin, size_t end, const Term& term) {
  const Term local = term;
  Sum sum = 0;
#pragma omp simd reduction(+ : sum)
  for (size_t i = begin; i < end; ++i) sum += local(i);
  return sum;
}

// Terms that are floats are summed as floats, but only a few hundred at a time.
template <typename Term>
double sum_range(size_t begin, size_t end, const Term& term) {
  if constexpr (std::is_same_v<decltype(term(begin)), float>) {
    constexpr size_t kRun = 512;
    double sum = 0;
    for (; begin < end; begin += kRun)
      sum += sum_as<float>(begin, std::min(end, begin + kRun), term);
    return sum;
  } else {
    return sum_as<double>(begin, end, term);
  }
}

template <typename Term>
double sum_each_index(const Team& team, size_t size, const Term& term) {
  return team.sum_blocks(size,
                         [&](size_t begin, size_t end) { return sum_range(begin, end, term); });
}

inline void fill(const Team& team, View<double> target, double value) {
  for_each_index(team, target.size(), [=](size_t i) { target[i] = value; });
}

inline void copy(const Team& team, ConstView<double> source, View<double> target) {
  for_each_index(team, target.size(), [=](size_t i) { target[i] = source[i]; });
}

// A value too small to matter beside 1 becomes zero: products with it would be subnormal, and slow.
inline float narrowed(double value) {
  return static_cast<float>(std::abs(value) < 1e-16 ? 0 : value);
}

// target = factor * source, in single precision
inline void narrow(const Team& team, double factor, ConstView<double> source, View<float> target) {
  for_each_index(team, target.size(), [=](size_t i) { target[i] = narrowed(factor * source[i]); });
}

// target += factor * source
inline void add_scaled(const Team& team, double factor, ConstView<double> source,
                       View<double> target) {
  for_each_index(team, target.size(), [=](size_t i) { target[i] += factor * source[i]; });
}

inline double dot(const Team& team, ConstView<double> left, ConstView<double> right) {
  return sum_each_index(team, left.size(), [=](size_t i) { return left[i] * right[i]; });
}

inline double squared_distance(const Team& team, ConstView<double> left, ConstView<double> right) {
  return sum_each_index(team, left.size(), [=](size_t i) {
    const double difference = left[i] - right[i];
    return difference * difference;
  });
}

// Over all ranks, some of which may have no values.
inline std::ranges::minmax_result<double> value_range(const Team& team, ConstView<double> values) {
  std::array<double, 2> found{-HUGE_VAL, -HUGE_VAL};
  if (!values.empty()) {
    const auto [least, most] = std::ranges::minmax(values);
    found = {-least, most};
  }
  team.max(found);
  return {-found[0], found[1]};
}

inline double largest_value(const Team& team, ConstView<double> values) {
  return team.max(values.empty() ? -HUGE_VAL : std::ranges::max(values));
}

// Row i of the matrix becomes the image of unit vector i.
inline void write_out(FunctionRef<void(ConstView<double>, View<double>)> map, size_t inputs,
                      View<double> matrix) {
  std::vector<double> unit(inputs, 0.0);
  const size_t outputs = matrix.size() / inputs;
  for (size_t i = 0; i < inputs; ++i) {
    unit[i] = 1;
    map(unit, matrix.subspan(i * outputs, outputs));
    unit[i] = 0;
  }
}

}  // namespace fieldwright
