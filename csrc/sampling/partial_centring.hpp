// The joint posterior in variables in which it is nearly a unit Gaussian.
#pragma once

#include "sampling/joint_posterior.hpp"
#include "sampling/trajectory.hpp"

namespace fieldwright {

// If the data measured each mode alone, with a weight w and a source j, then under a prior variance
// a its posterior would have the variance v = 1 / (1 / a + w) and the mean v j. So a mode is
// written as v j + √v z. That is the centred form where w a is large, the non-centred one where it
// is small, and in between it centres in part (Papaspiliopoulos, Roberts & Sköld 2007). Any w and j
// leave the posterior as it is. After z come the parameters, whitened by their masses.
class PartialCentring final : public Potential {
 public:
  // What the warm-up tunes.
  struct Tuning {
    Values weights;  // for each group
    Buffer sources;  // for each mode
    Values centre;   // these two for each parameter
    Values masses;   // besides those of a smoothness prior
    Values shear;    // for each bin, and then a constant; see `shift`
  };

  // The posterior must outlive it.
  explicit PartialCentring(JointPosterior& posterior);

  // `retune` must follow a change.
  Tuning& tuning() { return tuning_; }
  void retune();

  Values variances(const Values& amplitudes) const;  // v of each group

  // Behind a curved link, power that the data miss changes the flux, and the mean must make up for
  // it. So the zero mode, which is the first group, is also shifted by shear · (exp θ, 1).
  double shift(ConstView<double> parameters) const;
  size_t zero_mode() const { return zero_mode_; }  // past the last, on a rank that lacks it
  bool holds_zero_mode() const { return zero_mode_ < modes_.size(); }

  void to_variables(const JointState& state, View<double> variables);
  Values parameters_of(ConstView<double> variables) const;

  size_t size() const override { return modes_.size() + posterior_.parameter_count(); }
  Layout layout() const override;
  double evaluate(ConstView<double> variables, View<double> gradient, bool with_energy) override;

  // Of the last evaluation. The last is the gradient in the parameters, less their priors' part.
  JointState& state() { return state_; }
  double data_energy() const { return data_energy_; }
  const Values& forces() const { return forces_; }

 private:
  struct Scales {
    double precision;  // 1 / a
    double variance;
    double deviation;
    double unmeasured;  // v / a
  };

  std::vector<Scales> scales_at(ConstView<double> parameters) const;
  double add_priors(View<double> gradient);

  JointPosterior& posterior_;
  Team team_;
  size_t zero_mode_;
  Tuning tuning_;
  ParameterMetric metric_;
  JointState state_;
  View<double> modes_;
  double data_energy_ = 0;
  Values forces_;
};

// The same in the parameters alone, at the z of a position. It refers to both its arguments, and
// overwrites the position's parameters.
class HeldField final : public Potential {
 public:
  HeldField(PartialCentring& whole, View<double> position)
      : whole_(whole), position_(position), gradient_(position.size()) {}

  size_t size() const override { return whole_.tuning().centre.size(); }

  double evaluate(ConstView<double> white, View<double> gradient, bool with_energy) override {
    std::ranges::copy(white, position_.last(size()).begin());
    const double energy = whole_.evaluate(position_, gradient_, with_energy);
    std::ranges::copy(ConstView<double>(gradient_).last(size()), gradient.begin());
    return energy;
  }

 private:
  PartialCentring& whole_;
  View<double> position_;
  Buffer gradient_;
};

}  // namespace fieldwright
