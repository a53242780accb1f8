// Band-limited fields on the HEALPix sphere, in RING order.
#pragma once

#include <complex>
#include <vector>

#include "spaces/real_fft.hpp"
#include "spaces/space.hpp"

namespace fieldwright {

// The values are the numbers of components.
enum class Stokes : std::uint8_t { kI = 1, kQU = 2, kIQU = 3 };

// The modes follow healpy's order of (m, ℓ): a_ℓ0 alone, then √2 Re a_ℓm and √2 Im a_ℓm side by
// side, all divided by the square root of a pixel's area. Q and U follow from E and B as in
// HEALPix.
class Sphere final : public Space {
 public:
  // What all rings with one number of pixels share.
  struct RingPlan {
    RealFft fft;  // of the whole ring or, for a long one, of packs of every fourth pixel
    std::vector<std::complex<double>> half_pixel_phases;  // exp(iπm / pixels), m < 2 pixels
  };

  struct Ring {
    size_t first_pixel;
    size_t pixels;
    bool shifted;  // its first pixel lies at φ = π / pixels, not at 0
  };

  // Pixels cannot tell the modes above 4 nside apart. Sums over pixels may still be `aliased` so.
  Sphere(size_t nside, size_t lmax, bool aliased = false, Stokes stokes = Stokes::kI);

  // The same sphere with one component.
  const Sphere& scalar() const { return scalar_ ? *scalar_ : *this; }

  static std::vector<Ring> rings_of(size_t nside);

  size_t nside() const { return nside_; }
  size_t lmax() const { return lmax_; }
  size_t alm_count() const { return (lmax_ + 1) * (lmax_ + 2) / 2; }

  // a_ℓm is at alm_origin(m) + ℓ in healpy's order.
  size_t alm_origin(size_t m) const { return m * (2 * lmax_ + 1 - m) / 2; }

  ConstView<Ring> rings() const { return rings_; }
  ConstView<double> colatitudes() const { return colatitudes_; }
  const RingPlan& plan(const Ring& ring) const { return plans_[ring.pixels / 4 - 1]; }
  bool is_long(size_t pixels) const { return pixels > 8 * lmax_; }
  size_t ring_work_size() const { return ring_work_size_; }

  // Each component has `alm_count` of them.
  void modes_to_alm(ConstView<double> modes, View<std::complex<double>> alm) const;

  double synthesis_gain() const override;
  std::unique_ptr<Transform> make_transform(const Team& team) const override;
  void analyze(const Team& team, Transform& transform, ConstView<double> input, View<double> output,
               bool adjoint) const override;

 private:
  void lay_out_modes();
  void lay_out_rings();
  void repeat_modes();

  size_t nside_;
  size_t lmax_;
  std::vector<Ring> rings_;
  std::vector<double> colatitudes_;
  std::vector<RingPlan> plans_;
  size_t ring_work_size_ = 0;
  std::shared_ptr<const Sphere> scalar_;
};

}  // namespace fieldwright
