// The Gaussian of least free energy for a log-normal field, from draws.
#pragma once

#include "estimation/critical_search.hpp"
#include "estimation/free_energy.hpp"

namespace fieldwright {

// Its state is the diagonal of D and, for a general M, the gradient from exp(D) ≈ 1 + D.
//
// The Hessian A has negative weights, which mock noise cannot stand for. So a draw x comes from its
// Gauss–Newton part, and a second solve gives y = A⁻¹ b for the same b. Then ⟨x yᵀ⟩ = A⁻¹.
class SampledLognormal final : public SpectrumPosterior {
 public:
  SampledLognormal(const SpectrumProblem& problem, size_t draw_count);

  BandSums update(const Values& power, double tol) override;
  std::vector<Values> curvatures(const BandSums& sums) override;
  std::string field_error() override;

  FreeEnergy& energy() { return energy_; }
  const Values& latent() const { return latent_; }  // m
  const Values& latent_variance() const { return variance_; }

  // A draw of s − m in whitened modes. Its covariance is D, to first order in the difference of the
  // two curvatures.
  Values fluctuation(size_t number);

 private:
  struct Draw {
    Values first;   // x
    Values second;  // y
  };

  Outcome noted(const Reduction& report);
  void redraw();
  Values measure_state();

  SpectrumProblem problem_;
  FreeEnergy energy_;
  LinkedSolver* solver_ = nullptr;
  Buffer signs_;
  Values probed_;
  std::vector<Draw> draws_;
  Values latent_;
  Values variance_;
  double gain_ = 0;  // that the solves aim at
};

}  // namespace fieldwright
