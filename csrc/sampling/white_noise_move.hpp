// Trades noise for white power in the field, which data in single cells can hardly tell apart.
#pragma once

#include "sampling/joint_moves.hpp"

namespace fieldwright {

// The field is split into t + u, where u is white with a variance τ below the spectrum's least.
// With u integrated out, the data scatter about t by τ plus the noise. So both can change a great
// deal while their sum stays, which no trajectory can do. Then u is drawn anew.
class WhiteNoiseMove final : public Move {
 public:
  // The posterior and the state must outlive it.
  WhiteNoiseMove(JointPosterior& posterior, JointState& state, const JointRandom& random);

  // The posterior's first parameter must be a factor on the noise.
  static bool suits(JointPosterior& posterior);

  // A filter may have left all noise to the field, and a warm-up would be tuned to that.
  void raise_first_noise();

  void update(const Stage& stage, Record& record) override;

 private:
  // What stays while τ changes.
  struct Split {
    Values rest;     // the variance of t in each group
    Values squares;  // of t's modes
    double least;    // of those variances, in the bins
    double total;    // τ plus the mean variance of the noise
  };

  double mean_noise() const;
  Split split(double share, const RandomStream& stream, double& tau);
  Values parameters_at(const Split& held, double tau) const;
  double energy(const Split& held, double tau);
  void join(double tau, const RandomStream& stream);

  JointPosterior& posterior_;
  JointState& state_;
  JointRandom random_;
  const Model& model_;
  const Observation& observation_;
  const ModeGroups& groups_;
  double unit_noise_ = 0;  // that mean variance, on the field, at a factor of 1
  Buffer modes_;           // of t
  Buffer latent_;
  Buffer work_;
};

}  // namespace fieldwright
