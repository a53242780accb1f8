#pragma once

#include <complex>
#include <vector>

#include "masks/masking.hpp"

namespace fieldwright {

// Θ data = Θ E a, for the coefficients of the masked field up to degree J. The data are laid out
// and scaled like the modes of the sphere.
class HarmonicMasking final : public Masking {
 public:
  // `mask_alm` is in healpy's order up to `mask_lmax`, with only m = 0 if the mask is
  // `axisymmetric`. `full_mask_lmax` is the highest degree of the mask that could reach the data.
  // `root_weights` are Θ, one for each degree up to J.
  HarmonicMasking(const Sphere& sphere, ConstView<std::complex<double>> mask_alm, bool axisymmetric,
                  size_t mask_lmax, size_t full_mask_lmax, ConstView<double> root_weights,
                  const WorkLimits& limits, const Team& team);

  const Sphere& sphere() const override { return sphere_; }
  Route route() const override { return route_; }
  const MaskGains& gains() const override { return summary_; }
  std::unique_ptr<Design> make_design() const override;
  double work_space() const override;
  ConstView<double> whiten(ConstView<double> data, bool complete, Buffer& storage) const override;

 private:
  const Sphere& sphere_;
  Team team_;
  std::vector<std::complex<double>> mask_alm_;
  size_t mask_lmax_;
  std::vector<double> root_weights_;
  MaskGains summary_{};
  Route route_ = Route::kOrders;
};

}  // namespace fieldwright
