// The moves of the field and the spectrum in a chain of any model.
#pragma once

#include "sampling/field_draw.hpp"
#include "sampling/joint_warmup.hpp"

namespace fieldwright {

// The random numbers of a chain.
struct JointRandom {
  // Keeps apart those of a step. The values fix what a seed gives.
  enum class Use : std::uint8_t { kTrajectory, kSpectrum, kNoise, kWhiteNoise, kGains };

  std::uint64_t key;
  double sign;  // of the momenta

  RandomStream stream(Purpose purpose, const Stage& stage, Use use, std::uint64_t part = 0) const {
    return {key, purpose, stage.step, part << 8U | static_cast<std::uint64_t>(use)};
  }
};

// A Hamiltonian trajectory of the field and all parameters together. Where a FieldDraw is much
// cheaper, it makes that, and then a trajectory of the parameters alone. It records the
// likelihood's "energy", and "acceptance", "leaps", "diverged", "step_size" and "duration"; whether
// it "solved" for the field; and the "failures" and any "transforms" of that.
class JointMove final : public Move {
 public:
  // The posterior and the state must outlive it.
  JointMove(JointPosterior& posterior, JointState& state, const JointRandom& random);

  void begin(ConstView<JointState> draws);
  double fastest_frequency() const { return warmup_.fastest(); }

  void declare(ChainState& state) override;
  void resume() override;
  void update(const Stage& stage, Record& record) override;

 private:
  SolveReport draw_field(JointState& state, std::uint64_t number, size_t max_iterations);
  bool drawing_pays();
  void tune(const Stage& stage, double acceptance, bool diverged);

  JointPosterior& posterior_;
  JointState& state_;
  Team team_;
  JointRandom random_;
  PartialCentring variables_;
  JointWarmup warmup_;
  double draws_field_ = 0;
  std::unique_ptr<FieldDraw> field_draw_;
  std::optional<HeldField> held_;
  std::unique_ptr<Trajectory> trajectory_;
  StepTuner tuner_;
  double duration_;
  Buffer position_;
  Buffer gradient_;
  Buffer middle_;
};

// The stations' gains, given the field.
class GainMove final : public Move {
 public:
  GainMove(JointPosterior& posterior, JointState& state, const JointRandom& random)
      : posterior_(posterior), state_(state), random_(random) {}

  void declare(ChainState& state) override { posterior_.gains().declare(state); }
  void update(const Stage& stage, Record& record) override;

 private:
  JointPosterior& posterior_;
  JointState& state_;
  JointRandom random_;
};

// The spectrum, given the field. It costs no transform, and takes long steps where the data fix the
// modes. It records the bins' sums of squares at amplitude 1 as "squares".
class CentredSpectrumMove final : public Move, private Potential {
 public:
  CentredSpectrumMove(JointPosterior& posterior, JointState& state, const JointRandom& random);

  void update(const Stage& stage, Record& record) override;

 private:
  size_t size() const override { return counts_.size(); }
  double evaluate(ConstView<double> white, View<double> gradient, bool with_energy) override;
  void draw_coupled(const Stage& stage);

  JointPosterior& posterior_;
  const SampledSpectrum& spectrum_;
  JointState& state_;
  JointRandom random_;
  Values counts_;
  ParameterMetric metric_;
  Trajectory trajectory_;
  Values squares_;
  Values centre_;
  Values theta_;
};

}  // namespace fieldwright
