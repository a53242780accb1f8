// Hamiltonian Monte Carlo for a target that is not far from a unit Gaussian.
#pragma once

#include <cstdint>

#include "base/buffer.hpp"
#include "base/team.hpp"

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

struct Transition {
  double energy;      // the potential after it
  double acceptance;  // the probability that its proposal had
  size_t leaps;
  bool moved;
  bool diverged;
};

// The Gaussian part is integrated exactly, by rotations, and the rest by kicks (Shahbaba et al.
// 2014). The step is tuned by dual averaging (Hoffman & Gelman 2014). It starts at z = 0, which
// should be the mode.
class HamiltonianSampler {
 public:
  // The frequencies are the roots of the potential's least and greatest curvature.
  HamiltonianSampler(Potential& potential, double slowest, double fastest, std::uint64_t seed,
                     std::uint64_t chain, const Team& team);

  void warm_up(size_t steps, FunctionRef<void()> after_step);
  Transition step() { return transition(false); }

  ConstView<double> position() const { return position_; }
  double step_size() const { return step_size_; }

 private:
  Transition transition(bool leaving_mode);
  void leap(double kick, double angle);

  Potential& potential_;
  Team team_;
  std::uint64_t seed_;
  std::uint64_t chain_;
  std::uint64_t transitions_ = 0;
  double duration_;
  double step_size_;
  double energy_;
  Buffer position_;
  Buffer gradient_;
  Buffer proposal_;
  Buffer proposal_gradient_;
  Buffer momentum_;
};

}  // namespace fieldwright
