// Draws from the posterior of a lognormal density field.
#pragma once

#include <optional>
#include <vector>

#include "posterior/density_posterior.hpp"
#include "sampling/hamiltonian.hpp"
#include "solvers/operator_root.hpp"

namespace fieldwright {

// One chain, in variables z with x = mode + C z. C is the identity or, where that shortens the
// trajectories by more than it costs, the root of the posterior's preconditioner. The posterior
// must outlive it.
class DensitySampler final : private Potential {
 public:
  DensitySampler(DensityPosterior& posterior, ConstView<double> mode, std::uint64_t seed,
                 std::uint64_t chain, const Team& team);

  void warm_up(size_t steps, FunctionRef<void()> after_step) {
    sampler_.warm_up(steps, after_step);
  }

  // Moves on, and writes the s of the new state unless it is the old one.
  Transition step(View<double> latent);

  bool is_preconditioned() const { return preconditioned_; }
  double step_size() const { return sampler_.step_size(); }

 private:
  size_t size() const override { return mode_.size(); }
  double evaluate(ConstView<double> z, View<double> gradient, bool with_energy) override;
  void place(ConstView<double> z);
  EigenvalueRange choose_variables(ConstView<double> mode);

  DensityPosterior& posterior_;
  Team team_;
  Buffer mode_;
  Buffer x_;
  bool preconditioned_ = false;
  bool has_written_ = false;
  EigenvalueRange curvatures_;
  HamiltonianSampler sampler_;
};

}  // namespace fieldwright
