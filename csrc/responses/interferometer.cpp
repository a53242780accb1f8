#include "responses/interferometer.hpp"

#include <ducc0/fft/fft.h>

#include <algorithm>
#include <complex>

#include "base/vectors.hpp"
#include "responses/padded_convolution.hpp"

namespace fieldwright {

namespace {

constexpr size_t kLinesPerTask = 32;

// The phase centre goes to cell 0, and the pixels before it to the end of the axis.
size_t cell_of(size_t pixel, size_t pixels, size_t cells) {
  return pixel < pixels / 2 ? cells + pixel - pixels / 2 : pixel - pixels / 2;
}

}  // namespace

Interferometer::Interferometer(const UvCoverage& coverage)
    : Operator(2 * coverage.size(), coverage.image_shape()[0] * coverage.image_shape()[1]),
      coverage_(coverage),
      grid_(coverage.grid_size()) {}

// The lines from `first` to before `last` that run along `axis`.
void Interferometer::transform(const Team& team, size_t axis, size_t first, size_t last,
                               bool to_image) const {
  const size_t length = coverage_.grid_shape()[axis];
  const std::array<std::ptrdiff_t, 2> strides{
      static_cast<std::ptrdiff_t>(coverage_.row_stride() / 2), 1};
  auto* cells = reinterpret_cast<std::complex<double>*>(grid_.data());
  const Team workers = team.for_size(length * (last - first));
  workers.for_tasks(ceil_div(last - first, kLinesPerTask), [&](size_t task, size_t) {
    const size_t begin = first + task * kLinesPerTask;
    const ducc0::vfmav<std::complex<double>> lines(
        cells + static_cast<std::ptrdiff_t>(begin) * strides[1 - axis],
        {std::min(kLinesPerTask, last - begin), length}, {strides[1 - axis], strides[axis]});
    ducc0::c2c<double>(lines, lines, {1}, to_image, 1.0, 1);
  });
}

void Interferometer::transform_image_rows(const Team& team, bool to_image) const {
  const size_t rows = coverage_.image_shape()[0];
  const size_t height = coverage_.grid_shape()[0];
  transform(team, 1, 0, rows - rows / 2, to_image);
  transform(team, 1, height - rows / 2, height, to_image);
}

// body(pixel, the real part of its cell, its correction)
template <typename Body>
void Interferometer::for_pixels(const Team& team, const Body& body) const {
  const auto& pixels = coverage_.image_shape();
  const auto& cells = coverage_.grid_shape();
  team.for_size(inputs()).for_tasks(pixels[0], [&](size_t row, size_t) {
    double* line = &grid_[cell_of(row, pixels[0], cells[0]) * coverage_.row_stride()];
    const double factor = coverage_.correction(0)[row];
    for (size_t column = 0; column < pixels[1]; ++column) {
      body(row * pixels[1] + column, line[2 * cell_of(column, pixels[1], cells[1])],
           factor * coverage_.correction(1)[column]);
    }
  });
}

void Interferometer::apply(const Team& team, ConstView<double> input, View<double> output) const {
  fill(team, grid_, 0);
  for_pixels(team,
             [&](size_t pixel, double& cell, double factor) { cell = factor * input[pixel]; });
  transform_image_rows(team, false);
  transform(team, 0, 0, coverage_.grid_shape()[1], false);
  coverage_.interpolate(team, grid_, output);
}

void Interferometer::apply_adjoint(const Team& team, ConstView<double> input,
                                   View<double> output) const {
  coverage_.spread(team, input, grid_);
  transform(team, 0, 0, coverage_.grid_shape()[1], true);
  transform_image_rows(team, true);
  for_pixels(team,
             [&](size_t pixel, double cell, double factor) { output[pixel] = factor * cell; });
}

// The dirty images of point sources in two corners hold the beam at every lag, or at its opposite.
std::unique_ptr<Operator> Interferometer::make_gram(const Team& team,
                                                    ConstView<double> root_weight) const {
  for (size_t i = 0; i < outputs(); i += 2) {
    if (root_weight[i] != root_weight[i + 1]) return nullptr;
  }
  const auto& shape = coverage_.image_shape();
  const auto from_centre = [&](size_t pixel, size_t axis) {
    const size_t centre = shape[axis] / 2;
    return static_cast<double>(pixel) - static_cast<double>(centre);
  };
  Buffer visibilities(outputs());
  const auto beam_around = [&](size_t column) {
    const View<double> values = visibilities;
    coverage_.point_source(team, {from_centre(0, 0), from_centre(column, 1)}, values);
    for_each_index(team, outputs(),
                   [=](size_t i) { values[i] *= root_weight[i] * root_weight[i]; });
    Buffer beam(inputs());
    apply_adjoint(team, values, beam);
    return beam;
  };
  const Buffer from_first = beam_around(0);
  const Buffer from_last = beam_around(shape[1] - 1);
  return std::make_unique<PaddedConvolution>(shape, [&](size_t rows, std::ptrdiff_t columns) {
    const double* source = columns < 0 ? &from_last[shape[1] - 1] : from_first.data();
    return (source + rows * shape[1])[columns];
  });
}

}  // namespace fieldwright
