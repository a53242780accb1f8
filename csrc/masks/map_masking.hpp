#pragma once

#include <vector>

#include "masks/masking.hpp"

namespace fieldwright {

// data / σ = (mask / σ) × field, pixel by pixel.
class MapMasking final : public Masking {
 public:
  // The mask has been checked, and has a value for each ring or for each pixel. There is no
  // variance for exact data, or one, or one for each pixel; a pixel is unobserved if it is missing
  // or infinite.
  MapMasking(const Sphere& sphere, ConstView<double> mask, ConstView<double> variances,
             const WorkLimits& limits, const Team& team);

  const Sphere& sphere() const override { return sphere_; }
  Route route() const override { return route_; }
  const MaskGains& gains() const override { return summary_; }
  std::unique_ptr<Design> make_design() const override;
  double work_space() const override;
  bool is_mirrored() const override;
  bool has_noise() const override { return !deviations_.empty(); }
  ConstView<double> whiten(ConstView<double> data, bool complete, Buffer& storage) const override;
  ConstView<double> pixel_gains(Buffer& storage) const override;
  bool is_map() const override { return true; }

 private:
  void set_gains(ConstView<double> mask);
  void summarize_gains();
  Route choose_route(const WorkLimits& limits) const;
  void require_no_gaps(ConstView<double> data) const;

  const Sphere& sphere_;
  Team team_;
  Buffer deviations_;
  std::vector<double> ring_gains_;  // if they are axisymmetric,
  Buffer pixel_gains_;              // and these if not
  MaskGains summary_{};
  Route route_;
};

}  // namespace fieldwright
