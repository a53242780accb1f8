#include "responses/fourier_series.hpp"

#include <ducc0/fft/fft.h>

#include <algorithm>

#include "base/vectors.hpp"

namespace fieldwright {

namespace {

constexpr size_t kLinesAtOnce = 32;

std::ptrdiff_t half_of(size_t side) { return static_cast<std::ptrdiff_t>(side / 2); }

size_t wrapped(std::ptrdiff_t index, size_t length) {
  return static_cast<size_t>(index) + (index < 0 ? length : 0);
}

}  // namespace

FourierSeries::Complex& FourierSeries::cell(std::ptrdiff_t row, std::ptrdiff_t column) {
  const auto [height, width] = points_.grid_shape();
  auto* line = reinterpret_cast<Complex*>(&grid_[wrapped(row, height) * points_.row_stride()]);
  return line[wrapped(column, width)];
}

// body(the coefficient's index, its cell, the factor that undoes the kernel's taper)
template <typename Body>
void FourierSeries::for_coefficients(const Team& team, const Body& body) {
  const auto& shape = points_.image_shape();
  team.for_size(shape[0] * shape[1]).for_tasks(shape[0], [&](size_t row, size_t) {
    const std::ptrdiff_t down = static_cast<std::ptrdiff_t>(row) - half_of(shape[0]);
    for (size_t column = 0; column < shape[1]; ++column) {
      body(row * shape[1] + column,
           cell(down, static_cast<std::ptrdiff_t>(column) - half_of(shape[1])),
           points_.correction(0)[row] * points_.correction(1)[column]);
    }
  });
}

void FourierSeries::transform_lines(const Team& team, size_t axis, size_t first, size_t count,
                                    bool forward) {
  const size_t length = points_.grid_shape()[axis];
  const ducc0::vfmav<Complex> all(&cell(0, 0), {points_.grid_shape()[0], points_.grid_shape()[1]},
                                  {half_of(points_.row_stride()), 1});
  team.for_size(length * count).for_tasks(ceil_div(count, kLinesAtOnce), [&](size_t task, size_t) {
    std::vector<ducc0::slice> part(2);
    part[1 - axis] = {first + task * kLinesAtOnce,
                      first + std::min(count, (task + 1) * kLinesAtOnce)};
    const auto lines = all.subarray(part);
    ducc0::c2c<double>(lines, lines, {axis}, forward, 1.0, 1);
  });
}

void FourierSeries::transform(const Team& team, size_t reach, bool forward) {
  const auto [height, width] = points_.grid_shape();
  if (forward) transform_lines(team, 0, 0, width, true);
  transform_lines(team, 1, 0, reach + 1, forward);
  transform_lines(team, 1, height - reach, reach, forward);
  if (!forward) transform_lines(team, 0, 0, width, false);
}

void FourierSeries::evaluate(const Team& team, ConstView<Complex> coefficients,
                             View<double> values) {
  fill(team, grid_, 0);
  for_coefficients(team,
                   [=](size_t i, Complex& own, double factor) { own = factor * coefficients[i]; });
  transform(team, points_.image_shape()[0] / 2, false);
  points_.interpolate(team, grid_, values);
}

void FourierSeries::adjoint(const Team& team, ConstView<double> values,
                            View<Complex> coefficients) {
  points_.spread(team, values, grid_);
  transform(team, points_.image_shape()[0] / 2, true);
  for_coefficients(team,
                   [=](size_t i, Complex own, double factor) { coefficients[i] = factor * own; });
}

// The normal matrix is Toeplitz, with t(p) = Σ w exp(−2πi x · p) at twice the series' frequencies.
// The grid is wide enough to embed that in a circulant one. Two adjoints with shifted frequencies
// give half of t, and t(−p) is the conjugate of t(p).
Buffer FourierSeries::grid_weights(const Team& team, ConstView<double> root_weight) {
  const auto& shape = points_.image_shape();
  const std::ptrdiff_t down = half_of(shape[0]);
  const std::ptrdiff_t along = half_of(shape[1]);
  const std::array<std::ptrdiff_t, 2> shifts{-along, along};
  std::array<Array<Complex>, 2> quadrants;
  Buffer values(2 * points_.size());
  for (size_t side = 0; side < 2; ++side) {
    points_.point_source(team, {static_cast<double>(-down), static_cast<double>(-shifts[side])},
                         values);
    for_each_index(team, values.size(),
                   [&](size_t i) { values[i] *= root_weight[i / 2] * root_weight[i / 2]; });
    quadrants[side] = Array<Complex>(shape[0] * shape[1]);
    adjoint(team, values, quadrants[side]);
  }
  fill(team, grid_, 0);
  for (size_t side = 0; side < 2; ++side) {
    const Complex* lag = quadrants[side].data();
    for (std::ptrdiff_t row = 0; row <= 2 * down; ++row) {
      for (auto column = shifts[side] - along; column <= shifts[side] + along; ++column, ++lag) {
        cell(row, column) = *lag;
        cell(-row, -column) = std::conj(*lag);
      }
    }
  }
  transform(team, shape[0] - 1, false);
  const size_t width = points_.grid_shape()[1];
  Buffer weights(points_.grid_shape()[0] * width);
  for_each_index(team, weights.size(), [&](size_t i) {
    weights[i] = grid_[i / width * points_.row_stride() + 2 * (i % width)] /
                 static_cast<double>(weights.size());
  });
  return weights;
}

void FourierSeries::weigh(const Team& team, ConstView<double> grid_weights,
                          View<Complex> coefficients) {
  const size_t reach = points_.image_shape()[0] / 2;
  const size_t width = points_.grid_shape()[1];
  fill(team, grid_, 0);
  for_coefficients(team, [=](size_t i, Complex& own, double) { own = coefficients[i]; });
  transform(team, reach, false);
  team.for_size(grid_.size()).for_tasks(points_.grid_shape()[0], [&](size_t row, size_t) {
    Complex* line = &cell(static_cast<std::ptrdiff_t>(row), 0);
    for (size_t column = 0; column < width; ++column)
      line[column] *= grid_weights[row * width + column];
  });
  transform(team, reach, true);
  for_coefficients(team, [=](size_t i, Complex own, double) { coefficients[i] = own; });
}

}  // namespace fieldwright
