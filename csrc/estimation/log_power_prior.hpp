// The prior of the logarithm of each band's power.
#pragma once

#include <functional>

#include "estimation/bands.hpp"

namespace fieldwright {

// The energy ½ |L p − c|² + Σ (α − 1) p + q exp(−p) of p = log P (Oppermann et al. 2013, Eqs. 19
// and 25). Matrices are dense, row after row.
class LogPowerPrior {
 public:
  // For some values of k, by how much the spectrum's slope may change over an e-fold there.
  using Smoothness = std::function<Values(const Values& k)>;

  LogPowerPrior() = default;

  // With no smoothness, the bands are independent. `alpha` and `q` have one value for each band;
  // if they are empty, the prior is Jeffreys'.
  LogPowerPrior(const Bands& bands, const Smoothness& smoothness, int derivative, Values alpha = {},
                Values q = {});

  // Behind a link, small scales that the data miss must not be given a variance without bound. This
  // adds a Gaussian prior on the last slope, if the bands are smoothed. `resolution` is the highest
  // k that the responses measure.
  void hold_small_scales(const Bands& bands, double resolution);

  // Adds a steep wall where the field's scatter about its mean passes this.
  void limit_scatter(const Bands& bands, double scatter);

  size_t size() const { return alpha_.size(); }
  const Values& root() const { return root_; }      // L
  const Values& centre() const { return centre_; }  // c
  const Values& log_shares() const { return log_shares_; }
  const Values& alpha() const { return alpha_; }
  const Values& q() const { return q_; }

  // Of the energy, without the rounding of a difference.
  double rise(ConstView<double> log_power, ConstView<double> step) const;
  Values gradient(ConstView<double> log_power) const;
  Values hessian(ConstView<double> log_power) const;

  // By how much the logarithm of the field's variance is past that wall.
  double overshoot(ConstView<double> log_power) const;

  // Calls visit(name, member) for each, so that it can be sent to another process.
  template <typename Visit>
  void for_members(const Visit& visit) {
    visit("root", root_);
    visit("centre", centre_);
    visit("stiffness", stiffness_);
    visit("alpha", alpha_);
    visit("q", q_);
    visit("log_shares", log_shares_);
  }

 private:
  void add_row(ConstView<double> row, double centre);
  Values bends(ConstView<double> log_power) const;
  Values variance_shares(ConstView<double> log_power, double past) const;
  double cut_off(size_t band, double log_power) const;

  Values root_;
  Values centre_;
  Values stiffness_;  // Lᵀ L
  Values alpha_;
  Values q_;
  Values log_shares_;  // of the greatest variance, that unit power in each band makes
};

// Behind a link, an octave's variance is expected to go as k to this power.
inline constexpr double kLinkedTilt = -1;

}  // namespace fieldwright
