#pragma once

#include <complex>
#include <vector>

#include "masks/design.hpp"
#include "spaces/sphere_transform.hpp"

namespace fieldwright {

// The least and the greatest value on each ring, side by side. Both are NaN if any value is.
void ring_ranges(size_t nside, ConstView<double> map, const Team& team, View<double> ranges);

// Factorises, order by order, a map whose rings have these squared gains.
Factor factorize_rings(const Sphere& sphere, const Team& team, const Columns& columns,
                       ConstView<double> squared_gains);

// A map under an axisymmetric mask: data = gain(ring) × field, pixel by pixel.
//
// The Fourier transform of a ring is unitary, so the problem is the same on the rings'
// coefficients, and no quadrature enters. There the orders m part, except on a ring of n ≤ 2 lmax
// pixels, where m cannot be told from ±m + n. The design has this aliasing exactly; the factor
// leaves it out.
class RingDesign final : public Design {
 public:
  RingDesign(const Sphere& sphere, ConstView<double> gains, const Team& team);

  size_t data_size() const override { return sphere_.field_size(); }
  void load(ConstView<double> data) override;
  double back_project(ConstView<double> modes, bool with_data, View<double> result) override;
  Factorization factorize(const Columns& columns) override;
  Transform& transform() override { return transform_; }

 private:
  double bound_aliasing(const Factor& factor, const Columns& columns) const;

  const Sphere& sphere_;
  Team team_;
  SphereTransform transform_;
  std::vector<double> gains_;
  std::vector<double> lengths_;       // of the rings
  Array<std::complex<double>> data_;  // [m][ring]
  double beyond_lmax_ = 0;            // the part of |b|² in higher orders
  std::vector<double> order_sums_;
};

}  // namespace fieldwright
