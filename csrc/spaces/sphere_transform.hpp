// Spherical harmonic synthesis and its exact adjoint.
#pragma once

#include <complex>
#include <vector>

#include "base/buffer.hpp"
#include "spaces/sphere.hpp"

namespace fieldwright {

// ducc does the Legendre sums, a few orders m at a time so that a large transform can be
// interrupted. The Fourier transforms of the rings are done here, with plans that are kept.
class SphereTransform final : public Transform {
 public:
  SphereTransform(const Sphere& sphere, const Threads& threads);

  void synthesize(ConstView<double> modes, View<double> field) override;
  void adjoint(ConstView<double> field, View<double> modes) override;

 private:
  using Complex = std::complex<double>;

  struct Worker {
    Buffer line;
    Buffer fft_work;
  };

  void for_order_groups(FunctionRef<void(size_t first, size_t last)> body) const;
  void for_rings(FunctionRef<void(size_t ring, Worker&)> body);
  void legendre_sums(size_t first_order, size_t last_order, bool synthesis);
  void synthesize_ring(size_t index, View<double> field, Worker& worker) const;
  void adjoint_ring(size_t index, ConstView<double> field, Worker& worker);

  const Sphere& sphere_;
  Threads threads_;
  size_t order_stride_;
  Array<Complex> alm_;
  Array<Complex> ring_modes_;  // [m][ring]
  std::vector<size_t> orders_;
  std::vector<size_t> alm_origins_;
  std::vector<Worker> workers_;
};

}  // namespace fieldwright
