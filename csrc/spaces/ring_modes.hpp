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
  // gains of 1 they are coefficients of real harmonics of unit norm. It refers to the sphere, which
  // is a scalar one. With a `spin`, it takes two sets of modes to two maps.
  RingModes(const Sphere& sphere, std::vector<double> gains, ConstView<double> colatitudes,
            const Team& team, size_t spin = 0);

  size_t lmax() const { return gains_.size() - 1; }
  size_t order_stride() const { return order_stride_; }
  size_t maps() const { return spin_ == 0 ? 1 : 2; }

  // Of the chosen map, at m × order_stride() + ring.
  void choose_map(size_t map) { chosen_ = map * map_size_; }
  Complex& operator[](size_t index) { return values_[chosen_ + index]; }
  const Complex& operator[](size_t index) const { return values_[chosen_ + index]; }

  void from_modes(ConstView<double> modes);

  // The adjoint. It overwrites those modes, or adds to them.
  void to_modes(View<double> modes, bool add);

 private:
  void legendre_sums(size_t group, bool synthesis);
  template <typename Body>
  void for_orders(size_t group, const Body& body);

  const Sphere& sphere_;
  std::vector<double> gains_;
  std::vector<double> colatitudes_;
  Team team_;
  size_t spin_;
  size_t groups_;
  size_t order_stride_;
  size_t alm_count_;  // these two of one map
  size_t map_size_;
  size_t chosen_ = 0;
  Array<Complex> alm_;
  Array<Complex> values_;
  std::vector<size_t> orders_;
  std::vector<size_t> alm_origins_;
};

}  // namespace fieldwright
