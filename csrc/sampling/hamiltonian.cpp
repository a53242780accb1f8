#include "sampling/hamiltonian.hpp"

#include <algorithm>
#include <cmath>
#include <numbers>
#include <utility>

#include "base/errors.hpp"
#include "base/random.hpp"
#include "base/vectors.hpp"

namespace fieldwright {

namespace {

constexpr double kLargestStep = 1;
constexpr double kStepsFromMode = 8;

}  // namespace

HamiltonianMove::HamiltonianMove(Potential& potential, double slowest, double fastest,
                                 std::uint64_t seed, std::uint64_t chain, const Team& team)
    : potential_(potential),
      team_(team),
      seed_(seed),
      chain_(chain),
      duration_(std::numbers::pi / 2 / slowest),  // a quarter period makes a draw independent
      tuner_{std::min(kLargestStep, 0.7 / fastest), kLargestStep, {}},
      position_(potential.size()),
      gradient_(potential.size()),
      trajectory_(potential, kLeapfrog, team) {
  fill(team, position_, 0);
  energy_ = potential.evaluate(position_, gradient_, true);
}

HamiltonianMove::Transition HamiltonianMove::transition(std::uint64_t number, bool leaving_mode) {
  const Proposal made = trajectory_.run(position_, gradient_, energy_, duration_, tuner_.step_size,
                                        {seed_, Purpose::kMomentum, number, chain_});
  // On the way out of the mode every coordinate errs alike, so the error grows with their number.
  const double tolerated = 3 + 0.01 * static_cast<double>(trajectory_.layout().whole);
  const bool moved = leaving_mode ? std::abs(made.error) < tolerated : made.is_accepted();
  if (moved) {
    std::swap(position_, trajectory_.position());
    std::swap(gradient_, trajectory_.gradient());
    energy_ = made.energy;
  }
  return {made.acceptance(), made.leaps, moved, made.has_diverged()};
}

void HamiltonianMove::declare(ChainState& state) {
  state.declare("position", position_);
  state.declare("energy", energy_);
  tuner_.declare(state);
  state.declare("moves_from_mode", moves_from_mode_);
  state.declare("tuning_end", tuning_end_);
}

void HamiltonianMove::resume() {
  const double stored = std::exchange(energy_, potential_.evaluate(position_, gradient_, true));
  // Another machine's rounding changes it by far less than it scatters from step to step.
  require(std::abs(energy_ - stored) <= 1 + 1e-4 * std::abs(stored),
          "The checkpoint is not of this posterior. Remove its folder to start afresh.");
}

void HamiltonianMove::start_tuning(size_t end) {
  tuning_end_ = static_cast<double>(end);
  tuner_.restart();
}

void HamiltonianMove::tune(const Stage& stage, const Transition& last) {
  if (tuning_end_ == 0) {
    moves_from_mode_ += last.moved ? 1 : 0;
    tuner_.step_size /= last.moved ? 1 : 2;
    if (moves_from_mode_ >= kStepsFromMode || stage.step + 1 >= stage.warmup / 2) {
      start_tuning((stage.step + 1 + stage.warmup) / 2);
    }
    return;
  }
  tuner_.update(last.acceptance);
  if (static_cast<double>(stage.step + 1) < tuning_end_) return;
  // The second round starts afresh, since the chain may still have been drifting in the first.
  tuner_.settle();
  start_tuning(stage.warmup);
}

void HamiltonianMove::update(const Stage& stage, Record& record) {
  const Transition made = transition(stage.step, stage.is_tuning() && tuning_end_ == 0);
  if (stage.is_tuning()) tune(stage, made);
  record["energy"] = {energy_};
  record["acceptance"] = {made.acceptance};
  record["leaps"] = {static_cast<double>(made.leaps)};
  record["moved"] = {made.moved ? 1.0 : 0.0};
  record["diverged"] = {made.diverged ? 1.0 : 0.0};
  record["step_size"] = {tuner_.step_size};
}

}  // namespace fieldwright
