// The harmonic coefficients of a masked field as data: A = Θ E (Hamann et al. 2023, Eq. 6.4).
// The data are laid out like the modes of a sphere of degree J, and are multiplied by Θ already.
#pragma once

#include <complex>
#include <memory>
#include <vector>

#include "masks/coupling.hpp"
#include "masks/design.hpp"
#include "spaces/legendre.hpp"

namespace fieldwright {

// An axisymmetric mask, by its matrices E^(m).
class ZonalDesign final : public Design {
 public:
  // `root_weights` are Θ, one for each degree up to J.
  ZonalDesign(const Sphere& sphere, ConstView<double> mask_coefficients,
              ConstView<double> root_weights, const Team& team);

  size_t data_size() const override { return data_.size(); }
  void load(ConstView<double> data) override;
  double back_project(ConstView<double> modes, bool with_data, View<double> result) override;
  Factorization factorize(const Columns& columns) override;
  Transform& transform() override { return *transform_; }

 private:
  const Sphere& sphere_;
  Team team_;
  std::unique_ptr<Transform> transform_;
  CouplingShape shape_;
  bool mirrored_;
  std::vector<Buffer> matrices_;
  Buffer data_;
  std::vector<double> order_sums_;
};

// Any mask. The full E of Eq. 2.6 is applied without being formed, as a product on a Gauss–Legendre
// grid that is fine enough to be exact. A dense factor is exact; otherwise the factor is that of
// the mask's axisymmetric part, and only preconditions.
class GeneralHarmonicDesign final : public Design {
 public:
  // `mask_alm` is in healpy's order.
  GeneralHarmonicDesign(const Sphere& sphere, ConstView<std::complex<double>> mask_alm,
                        size_t mask_lmax, ConstView<double> root_weights, bool dense,
                        const Team& team);

  size_t data_size() const override { return data_.size(); }
  void load(ConstView<double> data) override;
  double back_project(ConstView<double> modes, bool with_data, View<double> result) override;
  Factorization factorize(const Columns& columns) override;
  Transform& transform() override { return *transform_; }

 private:
  // Between `alm_` and `grid_`.
  void transform_grid(size_t lmax, bool synthesis);

  // E, or its transpose, from coefficients of one highest degree to those of another.
  void multiply_by_mask(ConstView<double> input, size_t input_lmax, View<double> output,
                        size_t output_lmax);

  void apply(ConstView<double> modes, View<double> data);

  const Sphere& sphere_;
  Team team_;
  std::unique_ptr<Transform> transform_;
  bool dense_;
  std::vector<double> zonal_part_;
  std::vector<double> root_weights_;  // for each degree
  std::vector<double> data_weights_;  // the same for each datum
  size_t grid_rings_;
  size_t ring_length_;
  Array<std::complex<double>> alm_;
  std::vector<size_t> alm_origins_;
  Buffer grid_;
  Buffer weighted_mask_;
  Buffer data_;
  Buffer misfit_;
};

}  // namespace fieldwright
