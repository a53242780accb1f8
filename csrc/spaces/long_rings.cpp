#include "spaces/long_rings.hpp"

#include <algorithm>

namespace fieldwright {

LongRings::LongRings(const Sphere& sphere)
    : sphere_(sphere),
      stride_(sphere.nside()),
      packs_(kPacks * stride_),
      work_(sphere.ring_work_size()) {}

// exp(i m φ) at the first pixel of each line.
std::array<LongRings::Complex, LongRings::kPhases> LongRings::phases(const Sphere::Ring& ring,
                                                                     size_t order) const {
  const Complex half_pixel = sphere_.plan(ring).half_pixel_phases[order];
  const Complex pixel = multiply(half_pixel, half_pixel);
  std::array<Complex, kPhases> result{ring.shifted ? half_pixel : 1.0};
  for (size_t j = 1; j < kPhases; ++j) result[j] = multiply(result[j - 1], pixel);
  return result;
}

void LongRings::transform(const Sphere::Ring& ring, bool forward) {
  const RealFft& fft = sphere_.plan(ring).fft;
  for (size_t p = 0; p < kPacks; ++p) {
    Pack* line = &packs_[p * stride_];
    const Pack* result =
        forward ? fft.forward(line, work_.data()) : fft.backward(line, work_.data());
    if (result != line) std::copy_n(result, fft.length(), line);
  }
}

void LongRings::synthesize(const Pair& pair, View<double> field) {
  const Sphere::Ring& ring = *pair.rings[0];
  const size_t length = ring.pixels / kPhases;
  for (size_t p = 0; p < kPacks; ++p) std::fill_n(&packs_[p * stride_], length, Pack{});
  for (size_t line = 0; line < kLines; ++line) at(line, 0) = pair.columns[line / kPhases]->real();
  for (size_t m = 1; m <= sphere_.lmax(); ++m) {
    const auto turns = phases(ring, m);
    for (size_t line = 0; line < kLines; ++line) {
      const Complex value =
          multiply(pair.columns[line / kPhases][m * pair.stride], turns[line % kPhases]);
      at(line, 2 * m - 1) = value.real();
      at(line, 2 * m) = value.imag();
    }
  }
  transform(ring, false);
  for (size_t side = 0; side < 2; ++side) {
    double* pixels = &field[pair.rings[side]->first_pixel];
    for (size_t i = 0; i < length; ++i) {
      for (size_t j = 0; j < kPhases; ++j) pixels[kPhases * i + j] = at(kPhases * side + j, i);
    }
  }
}

std::array<double, 2> LongRings::adjoint(const Pair& pair, ConstView<double> field) {
  const Sphere::Ring& ring = *pair.rings[0];
  const size_t length = ring.pixels / kPhases;
  const size_t lmax = sphere_.lmax();
  for (size_t side = 0; side < 2; ++side) {
    const double* pixels = &field[pair.rings[side]->first_pixel];
    for (size_t i = 0; i < length; ++i) {
      for (size_t j = 0; j < kPhases; ++j) at(kPhases * side + j, i) = pixels[kPhases * i + j];
    }
  }
  transform(ring, true);
  std::array<double, 2> beyond{};
  for (size_t m = 0; m <= lmax; ++m) {
    const auto turns = phases(ring, m);
    for (size_t side = 0; side < 2; ++side) {
      std::array<Complex, kPhases> parts{};
      Complex sum = 0;
      for (size_t j = 0, line = kPhases * side; j < kPhases; ++j, ++line) {
        const Complex value = m == 0 ? at(line, 0) : Complex(at(line, 2 * m - 1), at(line, 2 * m));
        sum += parts[j] = multiply(value, std::conj(turns[j]));
      }
      pair.columns[side][m * pair.stride] = sum;
      // What the four lines do not share belongs to the aliases of this order.
      for (const Complex& part : parts) {
        const Complex excess = part - sum / static_cast<double>(kPhases);
        beyond[side] += (m == 0 ? 1 : 2) * multiply(excess, std::conj(excess)).real();
      }
    }
  }
  for (size_t p = 0; p < kPacks; ++p) {
    const Pack* line = &packs_[p * stride_];
    Pack squares{};
    for (size_t i = 2 * lmax + 1; i < length; ++i) squares += 2 * line[i] * line[i];
    if (length % 2 == 0) squares -= line[length - 1] * line[length - 1];
    for (size_t lane = 0; lane < kLanes; ++lane) {
      beyond[(p * kLanes + lane) / kPhases] += squares[lane];
    }
  }
  for (double& value : beyond) value /= static_cast<double>(length);
  return beyond;
}

}  // namespace fieldwright
