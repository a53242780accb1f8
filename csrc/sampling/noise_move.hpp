// Factors on the noise variances of groups of data.
#pragma once

#include "estimation/noise_learning.hpp"
#include "sampling/joint_moves.hpp"

namespace fieldwright {

// The groups of one observation. A variance is the given one, times the observation's own factor,
// times its group's.
class NoiseGroups {
 public:
  // If the groups are `single` data, nearly all have a factor of 1 and the rest are outliers. Else
  // the factors have an inverse-gamma prior (Knollmüller et al. 2018, Eq. 74). The observation must
  // outlive it, and from now on refers to it.
  NoiseGroups(Observation& observation, const NoiseLabels& groups, bool single);

  size_t size() const { return counts_.size(); }
  bool are_single() const { return single_; }
  Values& log_factors() { return log_factors_; }

  // The nearest log factor that the prior allows.
  double allowed(double log_factor) const;

  void apply(const Values& log_factors);  // to the observation

  // Metropolis steps of each factor.
  void update(ConstView<double> predicted, RandomStream stream);

  // The same for the observation's factor, with the variances held. Returns its new logarithm.
  double exchange(const ObservationParameter& parameter, double logarithm, RandomStream stream);

 private:
  Values energies(ConstView<double> predicted, const Values& log_factors);

  Observation& observation_;
  std::vector<std::uint32_t> labels_;
  bool single_;
  ConstView<double> given_;
  Buffer scales_;
  Values counts_;  // of observed data
  Values log_factors_;
};

class NoiseMove final : public Move {
 public:
  // `number` is that of the observation's own factor among the posterior's parameters.
  NoiseMove(JointPosterior& posterior, JointState& state, NoiseGroups& groups, size_t number,
            const JointRandom& random);

  void declare(ChainState& state) override;
  void resume() override { groups_.apply(groups_.log_factors()); }
  void update(const Stage& stage, Record& record) override;

 private:
  JointPosterior& posterior_;
  JointState& state_;
  NoiseGroups& groups_;
  size_t number_;
  JointRandom random_;
  Buffer predicted_;
};

}  // namespace fieldwright
