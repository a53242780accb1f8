#include "masks/pixel_design.hpp"

#include <algorithm>
#include <cmath>
#include <complex>
#include <numbers>

#include "base/errors.hpp"
#include "base/interrupt.hpp"
#include "base/vectors.hpp"
#include "masks/ring_design.hpp"
#include "spaces/legendre.hpp"

namespace fieldwright {

namespace {

using RowTaker = FunctionRef<void(const double* row)>;

// The rows of one ring over its Fourier basis: 1, then √2 cos mφ and −√2 sin mφ for each m. A ring
// with more pixels than that basis has members is first reduced to a triangle.
void fourier_rows(const Sphere::Ring& ring, size_t lmax, ConstView<double> gains, RowTaker take) {
  const size_t width = 2 * lmax + 1;
  std::vector<double> row(width, 0.0);
  StreamingQr reduction(row);
  for (size_t i = 0; i < ring.pixels; ++i) {
    const double gain = gains[ring.first_pixel + i];
    if (gain == 0) continue;
    const double turns =
        (static_cast<double>(i) + (ring.shifted ? 0.5 : 0)) / static_cast<double>(ring.pixels);
    const std::complex<double> step = std::polar(1.0, -2 * std::numbers::pi * turns);
    std::complex<double> phase = gain * std::numbers::sqrt2;
    row[0] = gain;
    for (size_t m = 1; m <= lmax; ++m) {
      phase *= step;
      row[2 * m - 1] = phase.real();
      row[2 * m] = phase.imag();
    }
    if (ring.pixels <= width) {
      take(row.data());
    } else {
      reduction.add_row([&](size_t column) { return row[column]; });
    }
  }
  const Triangle triangle = reduction.finish();
  for (size_t i = 0; i < width; ++i) {
    std::copy(triangle.row(i) + i, triangle.row(i) + width, std::fill_n(row.begin(), i, 0.0));
    if (std::ranges::any_of(row, [](double entry) { return entry != 0; })) take(row.data());
  }
}

}  // namespace

PixelDesign::PixelDesign(const Sphere& sphere, ConstView<double> gains, bool dense,
                         const Team& team)
    : sphere_(sphere),
      team_(team),
      dense_(dense),
      transform_(sphere.make_transform(team)),
      gains_(gains.size()),
      data_(gains.size()),
      field_(gains.size()) {
  require(gains.size() == sphere.field_size(), "the mask needs one value for each pixel");
  copy(team, gains, gains_);
}

void PixelDesign::load(ConstView<double> data) {
  for_each_index(team_, data.size(), [&](size_t i) { data_[i] = gains_[i] != 0 ? data[i] : 0; });
}

double PixelDesign::back_project(ConstView<double> modes, bool with_data, View<double> result) {
  transform_->synthesize(modes, field_);
  const double square = sum_each_index(
      team_, field_.size(),
      [=, field = field_.data(), gains = gains_.data(), data = data_.data()](size_t i) {
        const double misfit = (with_data ? data[i] : 0) - gains[i] * field[i];
        field[i] = gains[i] * misfit;
        return misfit * misfit;
      });
  transform_->adjoint(field_, result);
  return square;
}

Factorization PixelDesign::factorize(const Columns& columns) {
  if (dense_) return {factorize_densely(columns), 0};
  std::vector<double> mean_squares;
  for (const Sphere::Ring& ring : sphere_.rings()) {
    const ConstView<double> gains{&gains_[ring.first_pixel], ring.pixels};
    mean_squares.push_back(dot(Team(1), gains, gains) / static_cast<double>(ring.pixels));
  }
  return {factorize_rings(sphere_, team_, columns, mean_squares), HUGE_VAL};
}

Factor PixelDesign::factorize_densely(const Columns& columns) const {
  const size_t lmax = sphere_.lmax();
  const std::vector<size_t> degrees = mode_degrees(sphere_);
  StreamingQr qr = dense_qr(degrees, columns);
  std::vector<Legendre> orders;
  for (size_t m = 0; m <= lmax; ++m) orders.emplace_back(m, lmax);
  Buffer values((lmax + 1) * Legendre::kNodes);
  // For each mode, its member of a ring's Fourier basis, and its amplitude on the present ring.
  std::vector<size_t> members(degrees.size());
  std::vector<double> amplitudes(degrees.size());
  for (size_t ring = 0; ring < sphere_.rings().size(); ++ring) {
    for (size_t m = 0; m <= lmax; ++m) {
      orders[m].evaluate(sphere_.colatitudes().subspan(ring, 1), values.data(), Legendre::kNodes);
      const ModeRun& run = sphere_.runs()[m];
      for (size_t i = 0, mode = run.first_mode; i < run.length; ++i, ++mode) {
        members[mode] = m == 0 ? 0 : 2 * m - 1 + i % 2;
        amplitudes[mode] = std::sqrt(sphere_.cell_volume()) * columns.scale[degrees[mode]] *
                           values[(degrees[mode] - m) * Legendre::kNodes];
      }
    }
    fourier_rows(sphere_.rings()[ring], lmax, gains_, [&](const double* row) {
      qr.add_row([&](size_t mode) { return row[members[mode]] * amplitudes[mode]; });
    });
    InterruptScope::poll();
  }
  return {sphere_, team_, qr.finish()};
}

}  // namespace fieldwright
