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

constexpr double kMostLeaps = 1024;
constexpr double kLargestStep = 1;
constexpr double kTargetAcceptance = 0.8;
constexpr double kDivergence = 1000;
constexpr double kStepsFromMode = 8;

// Of the numbers that dual averaging carries.
enum Averaging : std::uint8_t { kCentre, kAverage, kShortfall, kCount };

}  // namespace

HamiltonianMove::HamiltonianMove(Potential& potential, double slowest, double fastest,
                                 std::uint64_t seed, std::uint64_t chain, const Team& team)
    : potential_(potential),
      team_(team),
      seed_(seed),
      chain_(chain),
      duration_(std::numbers::pi / 2 / slowest),  // a quarter period makes a draw independent
      step_size_(std::min(kLargestStep, 0.7 / fastest)),
      position_(potential.size()),
      gradient_(potential.size()),
      proposal_(potential.size()),
      proposal_gradient_(potential.size()),
      momentum_(potential.size()) {
  fill(team, position_, 0);
  energy_ = potential.evaluate(position_, gradient_, true);
}

void HamiltonianMove::leap(double kick, double angle) {
  for_each_index(team_, proposal_.size(),
                 [=, z = proposal_.data(), p = momentum_.data(), g = proposal_gradient_.data(),
                  cosine = std::cos(angle), sine = std::sin(angle)](size_t i) {
                   const double kicked = p[i] - kick * (g[i] - z[i]);
                   p[i] = cosine * kicked - sine * z[i];
                   z[i] = cosine * z[i] + sine * kicked;
                 });
}

HamiltonianMove::Transition HamiltonianMove::transition(std::uint64_t number, bool leaving_mode) {
  RandomStream{seed_, Purpose::kMomentum, number, chain_}.normal(team_, momentum_);
  const auto chances = RandomStream{seed_, Purpose::kChoice, number, chain_}.uniform(0);
  // A random duration keeps clear of the periods; a random step gets out of stiff corners.
  const double duration = duration_ * (0.6 + 0.8 * chances[0]);
  const double longest = step_size_ * (0.6 + 0.6 * chances[1]);
  const double leaps = std::min(std::ceil(duration / longest), kMostLeaps);
  const double step = std::min(duration / leaps, longest);

  const double start = energy_ + dot(team_, momentum_, momentum_) / 2;
  copy(team_, position_, proposal_);
  copy(team_, gradient_, proposal_gradient_);
  double energy = energy_;
  size_t done = 0;
  // Each half kick that ends a leap is joined to the one that begins the next.
  for (; static_cast<double>(done) < leaps && std::isfinite(energy); ++done) {
    leap(done == 0 ? step / 2 : step, step);
    energy =
        potential_.evaluate(proposal_, proposal_gradient_, static_cast<double>(done + 1) == leaps);
  }
  leap(step / 2, 0);
  const double error = energy + dot(team_, momentum_, momentum_) / 2 - start;
  const double acceptance = std::isfinite(error) ? std::min(1.0, std::exp(-error)) : 0;
  // On the way out of the mode every coordinate errs alike, so the error grows with their number.
  const double tolerated = 3 + 0.01 * static_cast<double>(position_.size());
  const bool moved = leaving_mode ? std::abs(error) < tolerated : chances[2] < acceptance;
  if (moved) {
    std::swap(position_, proposal_);
    std::swap(gradient_, proposal_gradient_);
    energy_ = energy;
  }
  return {acceptance, done, moved, !(error < kDivergence)};
}

void HamiltonianMove::declare(ChainState& state) {
  state.declare("position", position_);
  state.declare("energy", energy_);
  state.declare("step_size", step_size_);
  state.declare("moves_from_mode", moves_from_mode_);
  state.declare("tuning_end", tuning_end_);
  state.declare("averaging", averaging_);
}

void HamiltonianMove::resume() {
  const double stored = std::exchange(energy_, potential_.evaluate(position_, gradient_, true));
  // Another machine's rounding changes it by far less than it scatters from step to step.
  require(std::abs(energy_ - stored) <= 1 + 1e-4 * std::abs(stored),
          "The checkpoint is not of this posterior. Remove its folder to start afresh.");
}

void HamiltonianMove::start_tuning(size_t end) {
  tuning_end_ = static_cast<double>(end);
  averaging_ = {std::log(step_size_), std::log(step_size_), 0, 0};
}

void HamiltonianMove::tune(const Stage& stage, const Transition& last) {
  if (tuning_end_ == 0) {
    moves_from_mode_ += last.moved ? 1 : 0;
    step_size_ /= last.moved ? 1 : 2;
    if (moves_from_mode_ >= kStepsFromMode || stage.step + 1 >= stage.warmup / 2) {
      start_tuning((stage.step + 1 + stage.warmup) / 2);
    }
    return;
  }
  const double count = ++averaging_[kCount];
  double& shortfall = averaging_[kShortfall];
  shortfall += (kTargetAcceptance - last.acceptance - shortfall) / (count + 10);
  const double logarithm =
      std::min(averaging_[kCentre] - std::sqrt(count) / 0.15 * shortfall, std::log(kLargestStep));
  averaging_[kAverage] += (logarithm - averaging_[kAverage]) * std::pow(count, -0.75);
  step_size_ = std::exp(logarithm);
  if (static_cast<double>(stage.step + 1) < tuning_end_) return;
  // The second round starts afresh, since the chain may still have been drifting in the first.
  step_size_ = std::exp(averaging_[kAverage]);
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
  record["step_size"] = {step_size_};
}

}  // namespace fieldwright
