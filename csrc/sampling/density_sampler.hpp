// Draws from the posterior of a field whose spectrum is known.
#pragma once

#include <optional>
#include <vector>

#include "posterior/posterior.hpp"
#include "sampling/hamiltonian.hpp"
#include "solvers/operator_root.hpp"

namespace fieldwright {

// One chain, in variables z with x = mode + C z. C is the identity or, where that shortens the
// trajectories by more than it costs, the root of the posterior's preconditioner. The posterior
// must outlive it.
class DensitySampler final : private Potential {
 public:
  DensitySampler(Posterior& posterior, ConstView<double> mode, size_t warmup, std::uint64_t seed,
                 std::uint64_t chain);

  Chain& chain() { return chain_; }

  // The s of the present state.
  void write_latent(View<double> latent);

  bool is_preconditioned() const { return preconditioned_; }

 private:
  size_t size() const override { return mode_.size(); }
  Layout layout() const override { return posterior_.layout(); }
  double evaluate(ConstView<double> z, View<double> gradient, bool with_energy) override;
  void place(ConstView<double> z);
  EigenvalueRange choose_variables(ConstView<double> mode);

  Posterior& posterior_;
  Team team_;
  Buffer mode_;
  Buffer x_;
  bool preconditioned_ = false;
  EigenvalueRange curvatures_;
  Chain chain_;
  const HamiltonianMove& move_;
};

// The maximum is only a chain's start.
inline constexpr double kStartTolerance = 1e-4;
inline constexpr size_t kStartIterations = 100000;
inline constexpr size_t kLeastWarmup = 20;

}  // namespace fieldwright
