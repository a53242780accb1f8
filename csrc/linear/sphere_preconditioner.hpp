// An approximate inverse of 1 + T^½ Yᵀ W Y T^½ on the sphere, for a strong signal under a mask.
#pragma once

#include <memory>
#include <vector>

#include "linear/sky_maps.hpp"
#include "spaces/gauss_map.hpp"

namespace fieldwright {

// The inverse is the posterior covariance, which is small where there are data and close to the
// prior's deep in the mask. It is built as a sum: the covariance for uniform weights, and for each
// of the spectrum's scales the variance that a blob of that size keeps at each place,
//
//   M⁻¹ = 2 / (1 + w̄ T) + T^-½ (Σ F Yᵀ D Y F) T^-½.
//
// T is the prior times the squared beam. The blobs have a monopole and a dipole, which the prior
// often lacks; the sum is then conditioned on those being small.
class SpherePreconditioner {
 public:
  // Null where a diagonal preconditioner does as well. `amplitudes` is the table of S^½. Of a
  // polarised sky it serves the temperature, whose modes come first.
  static std::unique_ptr<SpherePreconditioner> make(const Space& space,
                                                    ConstView<double> amplitudes,
                                                    ConstView<WhitenedData> observations,
                                                    const Team& team);

  size_t size() const { return sphere_.mode_count(); }
  void apply(ConstView<double> residual, View<double> result);
  double least_eigenvalue() const { return least_eigenvalue_; }

 private:
  struct Weights;

  // A mode with ℓ ≤ 1 and less variance than the blobs give it.
  struct WeakMode {
    size_t index;
    double share;   // of the blobs' variance that the prior has
    Buffer column;  // of the sum
  };

  SpherePreconditioner(const Sphere& sphere, const Team& team) : sphere_(sphere), team_(team) {}

  bool add_scales(ConstView<double> roots, const Weights& weights);
  void add_uneven_noise(ConstView<double> roots, const Weights& weights);
  void add_weak_modes(ConstView<double> shares);
  void apply_sum(ConstView<double> residual, View<double> result);

  const Sphere& sphere_;
  Team team_;
  Buffer diagonal_;  // a mode table; empty if the noise is uneven, and a map stands for it
  std::vector<GaussMap> maps_;
  std::vector<WeakMode> weak_modes_;
  std::vector<double> weak_inverse_;  // (K + R)⁻¹, row by row
  Buffer strong_part_;
  double least_eigenvalue_ = 0;
};

}  // namespace fieldwright
