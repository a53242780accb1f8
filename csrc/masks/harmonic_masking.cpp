#include "masks/harmonic_masking.hpp"

#include <algorithm>
#include <cmath>
#include <numbers>

#include "base/errors.hpp"
#include "base/vectors.hpp"
#include "masks/harmonic_design.hpp"

namespace fieldwright {

HarmonicMasking::HarmonicMasking(const Sphere& sphere, ConstView<std::complex<double>> mask_alm,
                                 bool axisymmetric, size_t mask_lmax, size_t full_mask_lmax,
                                 ConstView<double> root_weights, const WorkLimits& limits,
                                 const Team& team)
    : sphere_(sphere),
      team_(team),
      mask_alm_(mask_alm.begin(), mask_alm.end()),
      mask_lmax_(mask_lmax),
      root_weights_(root_weights.begin(), root_weights.end()) {
  require(root_weights.size() > sphere.lmax(), "the data need at least the field's degrees");
  require(mask_alm.size() == (axisymmetric ? mask_lmax + 1 : (mask_lmax + 1) * (mask_lmax + 2) / 2),
          "the mask has the wrong number of coefficients");
  const double mask_square = sum_range(0, mask_alm.size(), [&](size_t i) {
    return (i <= mask_lmax ? 1 : 2) * std::norm(mask_alm[i]) / (4 * std::numbers::pi);
  });
  const auto weights = root_weights.first(sphere.lmax() + 1);
  const double weight_square = dot(team, weights, weights) / static_cast<double>(weights.size());
  summary_ = {.data_count = root_weights.size() * root_weights.size(),
              .peak = std::ranges::max(weights),
              .rms = std::sqrt(mask_square * weight_square)};
  if (axisymmetric) return;
  // Each column takes a pair of transforms, and its share of the QR.
  const auto modes = static_cast<double>(sphere.mode_count());
  const double transforms = 5 * std::pow(full_mask_lmax + root_weights.size() - 1, 3);
  const double work = modes * (2 * static_cast<double>(summary_.data_count) * modes + transforms);
  route_ = limits.affords_dense(sphere, work) ? Route::kDense : Route::kMatrixFree;
}

std::unique_ptr<Design> HarmonicMasking::make_design() const {
  if (route_ != Route::kOrders) {
    return std::make_unique<GeneralHarmonicDesign>(sphere_, mask_alm_, mask_lmax_, root_weights_,
                                                   route_ == Route::kDense, team_);
  }
  std::vector<double> zonal(mask_alm_.size());
  std::ranges::transform(mask_alm_, zonal.begin(), [](auto value) { return value.real(); });
  return std::make_unique<ZonalDesign>(sphere_, zonal, root_weights_, team_);
}

double HarmonicMasking::work_space() const {
  const double grid = 8 * std::pow(root_weights_.size() + mask_lmax_, 2);
  if (route_ == Route::kDense) {
    return grid + static_cast<double>(summary_.data_count * sphere_.mode_count());
  }
  const CouplingShape shape{sphere_.lmax(), root_weights_.size() - 1};
  return grid + sum_range(0, shape.lmax + 1, [&](size_t m) {
           return static_cast<double>(shape.rows(m) * shape.columns(m));
         });
}

ConstView<double> HarmonicMasking::whiten(ConstView<double> data, bool /*complete*/,
                                          Buffer& /*storage*/) const {
  require(data.size() == summary_.data_count, "the data have the wrong size for the mask");
  return data;
}

}  // namespace fieldwright
