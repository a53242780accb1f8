#include "sampling/trajectory.hpp"

#include <algorithm>
#include <cstdint>

#include "base/vectors.hpp"

namespace fieldwright {

namespace {

// Both as in Stan.
constexpr double kTargetAcceptance = 0.8;
constexpr double kDivergence = 1000;

// Of the numbers that dual averaging carries.
enum Averaging : std::uint8_t { kCentre, kAverage, kShortfall, kCount };

}  // namespace

bool Proposal::has_diverged() const { return !(error < kDivergence); }

Trajectory::Trajectory(Potential& potential, const Splitting& splitting, const Team& team,
                       double sign)
    : potential_(potential),
      splitting_(splitting),
      team_(team),
      layout_(potential.layout()),
      sign_(sign),
      position_(potential.size()),
      gradient_(potential.size()),
      momentum_(potential.size()) {}

void Trajectory::leap(double kick, double angle) {
  for_each_index(team_, position_.size(),
                 [=, z = position_.data(), p = momentum_.data(), g = gradient_.data(),
                  cosine = std::cos(angle), sine = std::sin(angle)](size_t i) {
                   const double kicked = p[i] - kick * (g[i] - z[i]);
                   p[i] = cosine * kicked - sine * z[i];
                   z[i] = cosine * z[i] + sine * kicked;
                 });
}

double Trajectory::kinetic_energy() const {
  const ConstView<double> counted{momentum_.data(), layout_.counted(team_)};
  return dot(team_, counted, counted) / 2;
}

Proposal Trajectory::run(ConstView<double> start, ConstView<double> gradient, double energy,
                         double duration, double step_size, const RandomStream& stream,
                         FunctionRef<void(ConstView<double>)> halfway) {
  stream.normal(team_, layout_, momentum_);
  if (sign_ < 0)
    for_each_index(team_, momentum_.size(), [p = momentum_.data()](size_t i) { p[i] = -p[i]; });
  const auto chances =
      RandomStream{stream.seed, Purpose::kChoice, stream.draw, stream.part}.uniform(0);
  // A random duration keeps clear of the periods; a random step gets out of stiff corners.
  duration *= 0.6 + 0.8 * chances[0];
  const double longest = step_size * (0.6 + 0.6 * chances[1]);
  const auto stages = static_cast<double>(splitting_.stages);
  const double leaps =
      stages * std::min(std::ceil(duration / (stages * longest)), std::floor(kMostLeaps / stages));
  const double step = std::min(duration / leaps, longest);
  const auto total = static_cast<size_t>(leaps);

  const double before = energy + kinetic_energy();
  copy(team_, start, position_);
  copy(team_, gradient, gradient_);
  size_t done = 0;
  // Each kick that ends a step is joined to the one that begins the next.
  for (; done < total && std::isfinite(energy); ++done) {
    const size_t stage = done % splitting_.stages;
    leap((stage == 0 && done > 0 ? 2 : 1) * splitting_.kicks[stage] * step,
         splitting_.drifts[stage] * step);
    if (done == (total - 1) / 2) halfway(position_);
    energy = potential_.evaluate(position_, gradient_, done + 1 == total);
  }
  leap(splitting_.kicks[0] * step, 0);
  return {energy, energy + kinetic_energy() - before, done, chances[2]};
}

void StepTuner::declare(ChainState& state) {
  state.declare("step_size", step_size);
  state.declare("averaging", averaging);
}

void StepTuner::restart() { averaging = {std::log(step_size), std::log(step_size), 0, 0}; }

void StepTuner::update(double acceptance, double shrinkage) {
  const double count = ++averaging[kCount];
  double& shortfall = averaging[kShortfall];
  shortfall += (kTargetAcceptance - acceptance - shortfall) / (count + 10);
  const double logarithm =
      std::min(averaging[kCentre] - std::sqrt(count) / shrinkage * shortfall, std::log(largest));
  averaging[kAverage] += (logarithm - averaging[kAverage]) * std::pow(count, -0.75);
  step_size = std::exp(logarithm);
}

void StepTuner::settle() { step_size = std::exp(averaging[kAverage]); }

}  // namespace fieldwright
