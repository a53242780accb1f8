// The Fourier transform of rings that have far more pixels than the field has orders.
#pragma once

#include <array>
#include <complex>

#include "base/buffer.hpp"
#include "spaces/sphere.hpp"

namespace fieldwright {

// Without the standard's checks for infinities, which are slow.
inline std::complex<double> multiply(std::complex<double> a, std::complex<double> b) {
  return {a.real() * b.real() - a.imag() * b.imag(), a.real() * b.imag() + a.imag() * b.real()};
}

// Takes a ring and its mirror image as eight lines, each of every fourth pixel, which share the
// lanes of a vector transform. Only orders up to lmax are then put together from those lines.
class LongRings {
 public:
  using Complex = std::complex<double>;

  // The value of order m on each ring is at columns[ring][m × stride].
  struct Pair {
    std::array<const Sphere::Ring*, 2> rings;
    std::array<Complex*, 2> columns;
    size_t stride;
  };

  explicit LongRings(const Sphere& sphere);

  void synthesize(const Pair& pair, View<double> field);

  // Returns, for each ring, the part of its squared norm that lies in frequencies above lmax.
  std::array<double, 2> adjoint(const Pair& pair, ConstView<double> field);

 private:
  static constexpr size_t kPhases = 4;
  static constexpr size_t kLines = 2 * kPhases;
  static constexpr size_t kPacks = kLines / kLanes;

  // Element `index` of a line.
  double& at(size_t line, size_t index) {
    return reinterpret_cast<double*>(&packs_[line / kLanes * stride_ + index])[line % kLanes];
  }

  std::array<Complex, kPhases> phases(const Sphere::Ring& ring, size_t order) const;
  void transform(const Sphere::Ring& ring, bool forward);

  const Sphere& sphere_;
  size_t stride_;
  Array<Pack> packs_;
  Array<Pack> work_;
};

}  // namespace fieldwright
