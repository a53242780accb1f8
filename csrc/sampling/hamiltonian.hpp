// Hamiltonian Monte Carlo for a target that is not far from a unit Gaussian.
#pragma once

#include <cstdint>

#include "base/buffer.hpp"
#include "base/team.hpp"
#include "sampling/trajectory.hpp"

namespace fieldwright {

// Trajectories of a fixed length, whose step is tuned. It starts at z = 0, which should be the
// mode. It records the potential as "energy", and "acceptance", "leaps", "moved" and "diverged".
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
  void start_tuning(size_t end);
  void tune(const Stage& stage, const Transition& last);

  Potential& potential_;
  Team team_;
  std::uint64_t seed_;
  std::uint64_t chain_;
  double duration_;
  StepTuner tuner_;
  double energy_;
  double moves_from_mode_ = 0;
  double tuning_end_ = 0;  // the step at which this round of dual averaging ends; zero before them
  Buffer position_;
  Buffer gradient_;
  Trajectory trajectory_;
};

}  // namespace fieldwright
