// The posterior of a Gaussian field, given linear measurements with Gaussian noise.
#pragma once

#include <memory>
#include <vector>

#include "linear/whitening.hpp"
#include "linear/wiener_system.hpp"
#include "solvers/conjugate_gradient.hpp"

namespace fieldwright {

// Sets up once, and then solves for the mean and any number of draws. The prior and whatever the
// observations refer to must outlive it. One thread may use it at a time.
class WienerSolver {
 public:
  // If set, `check_room` is told the bytes of a sparse factor before that is first made.
  WienerSolver(const Prior& prior, ConstView<WhitenedData> observations, const Team& team,
               const std::function<void(double bytes)>& check_room = {});

  // Call this once the prior's spectrum has been set anew, before the next solve. A preconditioner
  // that was costly to make is kept for as long as it suits the spectrum; all else is set up again.
  // Returns false if that chose another system, in which earlier `unknowns` mean nothing.
  bool update_spectrum();

  // How often it has set up. `system()` is another object after each time, and counts from zero.
  size_t setups() const { return setups_; }

  // The posterior mean or, given an address, that posterior draw minus the mean.
  // `unknowns` may hold the system's solution for a like problem, and gets the new one.
  SolveReport solve(const std::optional<DrawAddress>& address, const SolveOptions& options,
                    View<double> field, View<double> unknowns = {});

  // After a solve; see WienerSystem.
  void write_residuals(size_t number, View<double> residuals) {
    system_->write_residuals(solver_->solution(), number, residuals);
  }

  ConstView<double> solution() const { return solver_->solution(); }
  WienerSystem& system() const { return *system_; }
  const Space& space() const { return prior_.space(); }

 private:
  void set_up(const std::function<void(double)>& check_room = {});

  const Prior& prior_;
  std::vector<WhitenedData> observations_;
  Team team_;
  std::unique_ptr<WienerSystem> system_;
  std::unique_ptr<ConjugateGradient> solver_;
  size_t setups_ = 0;
};

}  // namespace fieldwright
