// One proposal of Hamiltonian Monte Carlo, and the tuning of its step.
#pragma once

#include <array>
#include <cmath>

#include "base/random.hpp"
#include "sampling/chain.hpp"

namespace fieldwright {

// Minus the logarithm of a density.
class Potential {
 public:
  virtual ~Potential() = default;

  virtual size_t size() const = 0;

  // Unless it says otherwise, every rank holds all of its variables.
  virtual Layout layout() const { return Layout::on_all_ranks(size()); }

  // Where the result is not finite, the gradient may be anything.
  // Unless `with_energy`, a finite result may be anything too.
  virtual double evaluate(ConstView<double> z, View<double> gradient, bool with_energy) = 0;
};

// A step is kick, drift, kick, … and ends with its first kick again. Each stage costs a gradient,
// and the lengths are in units of a stage's share of the step.
struct Splitting {
  size_t stages;
  std::array<double, 3> kicks;
  std::array<double, 3> drifts;
};

inline constexpr Splitting kLeapfrog{1, {0.5}, {1}};

struct Proposal {
  double energy;  // the potential at its end
  double error;   // of the Hamiltonian
  size_t leaps;   // the gradients that it took
  double chance;  // a uniform number, for the Metropolis test

  double acceptance() const { return std::isfinite(error) ? std::min(1.0, std::exp(-error)) : 0; }
  bool is_accepted() const { return chance < acceptance(); }
  bool has_diverged() const;
};

// For a target that is not far from a unit Gaussian. That part is integrated exactly, by rotations,
// and the rest by kicks (Shahbaba et al. 2014).
class Trajectory {
 public:
  static constexpr double kMostLeaps = 1024;

  // A sign of −1 reverses the momenta, which makes a chain antithetic to its twin.
  Trajectory(Potential& potential, const Splitting& splitting, const Team& team, double sign = 1);

  // The duration and the step, which is that of a stage, are varied at random. The stream is that
  // of the momenta. `halfway` sees the position in the middle.
  Proposal run(
      ConstView<double> start, ConstView<double> gradient, double energy, double duration,
      double step_size, const RandomStream& stream,
      FunctionRef<void(ConstView<double>)> halfway = [](ConstView<double>) {});

  const Layout& layout() const { return layout_; }

  // At its end.
  Buffer& position() { return position_; }
  Buffer& gradient() { return gradient_; }

 private:
  void leap(double kick, double angle);
  double kinetic_energy() const;

  Potential& potential_;
  Splitting splitting_;
  Team team_;
  Layout layout_;
  double sign_;
  Buffer position_;
  Buffer gradient_;
  Buffer momentum_;
};

// Dual averaging (Hoffman & Gelman 2014).
struct StepTuner {
  static constexpr double kBold = 0.15;  // their γ

  double step_size;
  double largest;
  Values averaging;

  void declare(ChainState& state);
  void restart();
  void update(double acceptance, double shrinkage = kBold);
  void settle();  // on the average
};

}  // namespace fieldwright
