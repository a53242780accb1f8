// The moves of the field and the spectrum in a chain of any model.
#pragma once

#include "sampling/joint_warmup.hpp"

namespace fieldwright {

// Keeps apart the random numbers of a step. The values fix what a seed gives.
enum class JointUse : std::uint8_t { kTrajectory, kSpectrum, kField, kNoise };

inline RandomStream joint_stream(std::uint64_t key, Purpose purpose, const Stage& stage,
                                 JointUse use, std::uint64_t part = 0) {
  return {key, purpose, stage.step, part << 8U | static_cast<std::uint64_t>(use)};
}

// A Hamiltonian trajectory of the field and all parameters together. It records the likelihood's
// "energy", and "acceptance", "leaps", "diverged", "step_size" and "duration".
class JointMove final : public Move {
 public:
  // The posterior and the state must outlive it.
  JointMove(JointPosterior& posterior, JointState& state, std::uint64_t key);

  void begin(ConstView<JointState> draws);

  void declare(ChainState& state) override;
  void resume() override { variables_.retune(); }
  void update(const Stage& stage, Record& record) override;

 private:
  void tune(const Stage& stage, double acceptance);

  JointPosterior& posterior_;
  JointState& state_;
  Team team_;
  std::uint64_t key_;
  PartialCentring variables_;
  JointWarmup warmup_;
  Trajectory trajectory_;
  StepTuner tuner_;
  double duration_;
  Buffer position_;
  Buffer gradient_;
  Buffer middle_;
};

// The spectrum, given the field. It costs no transform, and takes long steps where the data fix the
// modes. It records the bins' sums of squares at amplitude 1 as "squares".
class CentredSpectrumMove final : public Move, private Potential {
 public:
  CentredSpectrumMove(JointPosterior& posterior, JointState& state, std::uint64_t key);

  void update(const Stage& stage, Record& record) override;

 private:
  size_t size() const override { return counts_.size(); }
  double evaluate(ConstView<double> white, View<double> gradient, bool with_energy) override;
  void draw_coupled(const Stage& stage);

  JointPosterior& posterior_;
  const SampledSpectrum& spectrum_;
  JointState& state_;
  std::uint64_t key_;
  Values counts_;
  ParameterMetric metric_;
  Trajectory trajectory_;
  Values squares_;
  Values centre_;
  Values theta_;
};

}  // namespace fieldwright
