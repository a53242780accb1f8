// The Legendre stage of a spherical transform: between the modes and a value for each order and
// ring.
#pragma once

#include <complex>
#include <vector>

#include "base/buffer.hpp"
#include "spaces/sphere.hpp"

namespace fieldwright {

// ducc does the sums, a few orders m at a time so that a large transform can be interrupted.
class RingModes {
 public:
  using Complex = std::complex<double>;

  // It uses the sphere's modes up to the last ℓ of `gains`, each times the gain of its ℓ. With
  // gains of 1 they are coefficients of real harmonics of unit norm. It refers to the sphere.
  RingModes(const Sphere& sphere, std::vector<double> gains, ConstView<double> colatitudes,
            const Team& team);

  size_t lmax() const { return gains_.size() - 1; }
  size_t order_stride() const { return order_stride_; }
  Complex& operator[](size_t index) { return values_[index]; }  // m × order_stride() + ring
  const Complex& operator[](size_t index) const { return values_[index]; }

  void from_modes(ConstView<double> modes);

  // The adjoint. It overwrites those modes, or adds to them.
  void to_modes(View<double> modes, bool add);

 private:
  void legendre_sums(size_t group, bool synthesis);

  const Sphere& sphere_;
  std::vector<double> gains_;
  std::vector<double> colatitudes_;
  Team team_;
  size_t groups_;
  size_t order_stride_;
  Array<Complex> alm_;
  Array<Complex> values_;
  std::vector<size_t> orders_;
  std::vector<size_t> alm_origins_;
};

}  // namespace fieldwright
