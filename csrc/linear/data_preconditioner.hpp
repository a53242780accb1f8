// An approximate inverse of the covariance C = 1 + B S Bᵀ of whitened data at points.
#pragma once

#include <functional>
#include <memory>
#include <optional>
#include <vector>

#include "linear/filled_sky.hpp"
#include "linear/measurement.hpp"
#include "linear/reionisation_bump.hpp"
#include "linear/site_kernels.hpp"
#include "solvers/vecchia.hpp"

namespace fieldwright {

// V is Vecchia's approximation without the templates T, of which the data may hold any amount:
//
//   M⁻¹ = V − V T (Tᵀ V T)⁻¹ Tᵀ V + T Tᵀ + Z (Zᵀ C Z)⁻¹ Zᵀ.
//
// No neighbourhood can show that a sky lacks its monopole or dipole, so V takes sums over the whole
// sphere for far more uncertain than they are. The last term, with Z the weights of those sums,
// saves a third of the iterations there.
//
// Temperature and polarisation have a factor each, and their correlation is left to CG. Faint
// polarisation needs none.
class DataPreconditioner {
 public:
  using RoomCheck = std::function<void(double bytes)>;

  // Null unless the data are values at points, with white noise, and so precise that it pays.
  static std::unique_ptr<DataPreconditioner> make(const Prior& prior,
                                                  ConstView<WhitenedData> observations,
                                                  const Team& team, const RoomCheck& check_room);

  // Completes it, once the factor's set-up has given back its memory.
  void add_long_waves(Measurement& measurement);

  // Whether it serves under the prior's present spectrum about as well as a new one would.
  bool suits_spectrum() const;

  void apply(ConstView<double> residual, View<double> result);

  // On the sphere, bound_error can be far below the bound from the residual's norm.
  bool bounds_closely() const { return !skies_.empty(); }

  // A bound on the norm of Y S Bᵀ C⁻¹ `residual`, for two transforms. It overwrites the last two.
  double bound_error(ConstView<double> residual, Measurement& measurement, View<double> modes,
                     View<double> data) const;

 private:
  DataPreconditioner(const Prior& prior, Buffer information, const Team& team);

  // A component of a sphere's data.
  struct Sky {
    size_t component;
    FilledSky filled;
    double weight;  // the mean of its heaviest map
  };

  bool add_factor(std::optional<PointData> points, VecchiaFactor::Neighbours neighbours,
                  double data, const RoomCheck& check_room);
  bool add_sky_factors(const Sphere& sphere, ConstView<WhitenedData> observations,
                       ConstView<double> signals, double data, const RoomCheck& check_room);
  void apply_factors(ConstView<double> residual, View<double> result);
  void add_templates(ConstView<WhitenedData> observations, size_t size);
  void add_sky(const Sphere& sphere, ConstView<WhitenedData> observations);

  const Prior& prior_;
  Team team_;
  std::vector<VecchiaFactor> factors_;
  std::unique_ptr<ReionisationBump> bump_;
  double faint_scale_ = 1;  // V for data without a factor
  Buffer work_;
  Buffer information_;  // the table of the mean weight times the filter's squared gain
  Buffer variances_;    // the table of S that it was made for
  std::vector<Buffer> templates_;
  std::vector<Buffer> template_images_;  // of V T, orthonormal under V⁻¹
  std::vector<Sky> skies_;               // any temperature comes last
  const ModeFilter* beam_ = nullptr;     // of the sky's heaviest map
  size_t lacking_degrees_ = 0;
  std::vector<Array<float>> sums_;  // of Z, orthonormal under C
};

}  // namespace fieldwright
