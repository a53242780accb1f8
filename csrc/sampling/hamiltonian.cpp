#include "sampling/hamiltonian.hpp"

#include <algorithm>
#include <cmath>
#include <numbers>
#include <utility>

#include "base/random.hpp"
#include "base/vectors.hpp"

namespace fieldwright {

namespace {

constexpr double kMostLeaps = 1024;
constexpr double kLargestStep = 1;
constexpr double kTargetAcceptance = 0.8;
constexpr double kDivergence = 1000;
constexpr size_t kStepsFromMode = 8;

class DualAveraging {
 public:
  explicit DualAveraging(double step) : centre_(std::log(step)), average_(centre_) {}

  // Returns the next step to try.
  double update(double acceptance) {
    ++count_;
    shortfall_ += (kTargetAcceptance - acceptance - shortfall_) / (count_ + 10);
    const double logarithm =
        std::min(centre_ - std::sqrt(count_) / 0.15 * shortfall_, std::log(kLargestStep));
    average_ += (logarithm - average_) * std::pow(count_, -0.75);
    return std::exp(logarithm);
  }

  double result() const { return std::exp(average_); }

 private:
  double centre_;
  double average_;
  double shortfall_ = 0;
  double count_ = 0;
};

}  // namespace

HamiltonianSampler::HamiltonianSampler(Potential& potential, double slowest, double fastest,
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

void HamiltonianSampler::leap(double kick, double angle) {
  for_each_index(team_, proposal_.size(),
                 [=, z = proposal_.data(), p = momentum_.data(), g = proposal_gradient_.data(),
                  cosine = std::cos(angle), sine = std::sin(angle)](size_t i) {
                   const double kicked = p[i] - kick * (g[i] - z[i]);
                   p[i] = cosine * kicked - sine * z[i];
                   z[i] = cosine * z[i] + sine * kicked;
                 });
}

Transition HamiltonianSampler::transition(bool leaving_mode) {
  const std::uint64_t number = transitions_++;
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
  return {energy_, acceptance, done, moved, !(error < kDivergence)};
}

void HamiltonianSampler::warm_up(size_t steps, FunctionRef<void()> after_step) {
  size_t done = 0;
  for (size_t moves = 0; moves < kStepsFromMode && done < steps / 2; ++done) {
    if (transition(true).moved) {
      ++moves;
    } else {
      step_size_ /= 2;
    }
    after_step();
  }
  // The second stage starts afresh, since the first may still have been drifting.
  for (const size_t end : {(done + steps) / 2, steps}) {
    DualAveraging tuning(step_size_);
    for (; done < end; ++done) {
      step_size_ = tuning.update(transition(false).acceptance);
      after_step();
    }
    step_size_ = tuning.result();
  }
}

}  // namespace fieldwright
