// The Gaussian of least Gibbs free energy for a log-normal field (Oppermann et al. 2013, §III).
//
// For fixed D, Eq. 39 is the energy of e = exp(m + D/2) under a Gaussian likelihood whose matrix is
// M times exp(D), entry by entry. Newton's method finds m, and the Hessian there is the next D⁻¹.
#pragma once

#include <memory>

#include "estimation/level_anchor.hpp"
#include "estimation/linked_solver.hpp"
#include "estimation/variants.hpp"

namespace fieldwright {

// D enters as exp(2 D), so it may grow only this much in one step.
inline constexpr double kFastestGrowth = 0.5;

// The free energy has a closed form only for Gaussian data. Counts that see the field itself get
// the noise of their expected number, and others that of their mean rate.
void make_counts_gaussian(ModelVariant& variant);

// The mean m for a given D. The problem's data must be Gaussian.
class FreeEnergy {
 public:
  explicit FreeEnergy(const SpectrumProblem& problem);

  bool is_diagonal() const { return diagonal_; }      // M
  const Values& source() const { return source_; }    // j
  const Values& weights() const { return weights_; }  // M, if it is diagonal
  Likelihood& likelihood() { return whole_.likelihood(); }

  // The energy for this spectrum and this diagonal of D, with M exp(D) if M is diagonal, and else M
  // or a `matrix` in its place, which it refers to. The mean follows the spectrum.
  LinkedSolver& pose(const Values& power, ConstView<double> variance, ConstView<double> tilt,
                     const Operator* matrix = nullptr);

  // The sums that were found for that spectrum, by which modes are carried over to the next.
  void remember(const BandSums& sums);
  void carry_over(View<double> modes, ConstView<double> centre) const;
  Values measured_modes() const;  // in each band

  Synthesis& synthesis() { return synthesis_; }

  // m, and the field of Eq. 42.
  void write_mean(ConstView<double> variance, View<double> latent, View<double> field);

  Values mean;  // whitened

 private:
  void pose_pointwise(ConstView<double> variance);

  SpectrumProblem problem_;
  ModelVariant gaussian_;
  LinkedSolver whole_;
  LevelAnchor anchor_;
  std::unique_ptr<ModelVariant> variant_;  // that `posed_` refers to
  std::unique_ptr<LinkedSolver> posed_;
  Synthesis synthesis_;
  Values source_;
  Values weights_;
  bool diagonal_ = false;
  DataWeights data_weights_;
  Values power_;
  Values last_power_;
  BandSums last_sums_;
};

}  // namespace fieldwright
