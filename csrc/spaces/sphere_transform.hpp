// Spherical harmonic synthesis and its exact adjoint.
#pragma once

#include <complex>
#include <vector>

#include "base/buffer.hpp"
#include "spaces/long_rings.hpp"
#include "spaces/ring_modes.hpp"

namespace fieldwright {

// The Fourier transforms of the rings are done here, with plans that are kept.
class SphereTransform final : public Transform {
 public:
  // The sphere is a scalar one. With a spin, the modes and the field have two components each.
  SphereTransform(const Sphere& sphere, const Team& team, size_t spin = 0);

  void synthesize(ConstView<double> modes, View<double> field) override;
  void adjoint(ConstView<double> field, View<double> modes) override;

  // The stages of the two. Between them, the transform holds a value for each order and ring.
  using Complex = std::complex<double>;
  View<Complex> on_rings(size_t order) {
    return {&ring_modes_[order * order_stride_], sphere_.rings().size()};
  }
  void modes_to_rings(ConstView<double> modes);
  void rings_to_modes(View<double> modes);

  // The first stage of the adjoint, with rings whose `use` is zero taken as zero. Returns the part
  // of the field's squared norm that lies in frequencies above lmax.
  double field_to_rings(ConstView<double> field, ConstView<double> use);

  // What going to the field and back does to the values, apart from a factor of each ring's length.
  void alias_rings();

 private:
  struct Worker {
    Buffer line;
    Buffer fft_work;
    LongRings long_rings;
  };

  using LongBody = FunctionRef<void(size_t north, const LongRings::Pair&, LongRings&)>;
  void for_rings(FunctionRef<void(size_t ring, Worker&)> short_body, LongBody long_body);
  void rings_to_map(View<double> field);
  void map_to_rings(ConstView<double> field);
  void fold(size_t index, double* line) const;
  void unfold(size_t index, const double* line);
  const double* adjoint_ring(size_t index, ConstView<double> field, Worker& worker);

  const Sphere& sphere_;
  Team team_;
  RingModes ring_modes_;
  size_t order_stride_;
  std::vector<Worker> workers_;
  std::vector<double> ring_sums_;
};

}  // namespace fieldwright
