// Hamiltonian Monte Carlo for a target that is not far from a unit Gaussian.
#pragma once

#include <cstdint>

#include "base/buffer.hpp"
#include "base/team.hpp"
#include "sampling/chain.hpp"

namespace fieldwright {

// Minus the logarithm of a density.
class Potential {
 public:
  virtual ~Potential() = default;

  virtual size_t size() const = 0;

  // Where the result is not finite, the gradient may be anything.
  // Unless `with_energy`, a finite result may be anything too.
  virtual double evaluate(ConstView<double> z, View<double> gradient, bool with_energy) = 0;
};

// The Gaussian part is integrated exactly, by rotations, and the rest by kicks (Shahbaba et al.
// 2014). The step is tuned by dual averaging (Hoffman & Gelman 2014). It starts at z = 0, which
// should be the mode.
// It records the potential as "energy", and "acceptance", "leaps", "moved" and "diverged".
class HamiltonianMove final : public Move {
 public:
  // The frequencies are the roots of the potential's least and greatest curvature.
  HamiltonianMove(Potential& potential, double slowest, double fastest, std::uint64_t seed,
                  std::uint64_t chain, const Team& team);

  void declare(ChainState& state) override;
  void resume() override;
  void update(const Stage& stage, Record& record) override;

  ConstView<double> position() const { return position_; }

 private:
  struct Transition {
    double acceptance;  // the probability that its proposal had
    size_t leaps;
    bool moved;
    bool diverged;
  };

  Transition transition(std::uint64_t number, bool leaving_mode);
  void leap(double kick, double angle);
  void start_tuning(size_t end);
  void tune(const Stage& stage, const Transition& last);

  Potential& potential_;
  Team team_;
  std::uint64_t seed_;
  std::uint64_t chain_;
  double duration_;
  double step_size_;
  double energy_;
  double moves_from_mode_ = 0;
  double tuning_end_ = 0;  // the step at which this round of dual averaging ends; zero before them
  Values averaging_;
  Buffer position_;
  Buffer gradient_;
  Buffer proposal_;
  Buffer proposal_gradient_;
  Buffer momentum_;
};

}  // namespace fieldwright
