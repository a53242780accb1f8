#include "sampling/amplitude_move.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

namespace fieldwright {

namespace {

constexpr double kTargetAcceptance = 0.78;
constexpr double kLargestStep = 1.3;

// In radians of a unit oscillator. Beyond a quarter period, a trajectory over-relaxes.
constexpr double kDuration = 2.4;

// The guess counts as this many measurements of the curvature.
constexpr double kWeightOfGuess = 4;

// Keeps a step of θ near 1 where neither prior nor data curve.
constexpr double kLeastMass = 0.5;

// A trajectory with a stride this long is given up, as its reverse would be.
constexpr double kLongestStride = 4;

void reflect(const InverseGamma& prior, double& theta, double& momentum) {
  const double width = prior.most - prior.least;
  if (!std::isfinite(width)) return;
  const double phase =
      (theta - prior.least) - 2 * width * std::floor((theta - prior.least) / (2 * width));
  theta = prior.least + std::min(phase, 2 * width - phase);
  if (phase > width) momentum = -momentum;
}

}  // namespace

void AmplitudeTrajectory::declare(ChainState& state, const std::string& name) {
  state.declare(name + ".step_size", step_size);
  state.declare(name + ".measured", measured);
  state.declare(name + ".masses", masses);
}

double AmplitudeTrajectory::run(Values& theta, Slope& start, const Values& guess,
                                Likelihood likelihood, ConstView<InverseGamma> priors,
                                const Stage& stage, const RandomStream& stream) {
  const size_t bins = theta.size();
  masses.resize(bins);
  if (stage.is_settling() || measured == 0) {
    for (size_t b = 0; b < bins; ++b) masses[b] = guess[b] + priors[b].scale * std::exp(-theta[b]);
    measured = kWeightOfGuess;
  } else if (stage.is_measuring()) {
    // In equilibrium, the mean square of the gradient is the mean curvature.
    ++measured;
    for (size_t b = 0; b < bins; ++b) {
      masses[b] +=
          (std::pow(start.gradient[b] + priors[b].slope(theta[b]), 2) - masses[b]) / measured;
    }
  }
  const auto chances = stream.uniform(0);
  const double step = step_size * (0.7 + 0.5 * chances[0]);
  const auto leaps = static_cast<size_t>(
      std::clamp(std::round(kDuration / step_size), 1.0, static_cast<double>(most_leaps)));

  Values position = theta;
  Values momenta(bins);  // in units of the root of the mass
  stream.normal(4, momenta);
  Slope slope = start;
  const auto root_mass = [&](size_t b) { return std::sqrt(masses[b] + kLeastMass); };
  const auto kick = [&] {
    for (size_t b = 0; b < bins; ++b) {
      momenta[b] -= step / 2 * (slope.gradient[b] + priors[b].slope(position[b])) / root_mass(b);
    }
  };
  const auto energy = [&](double kinetic_share) {
    double sum = slope.energy;
    for (size_t b = 0; b < bins; ++b) {
      sum += priors[b].energy(position[b]) + kinetic_share * momenta[b] * momenta[b] / 2;
    }
    return sum;
  };
  const double first_potential = energy(0);
  const double first_energy = energy(1);
  bool lost = false;
  for (size_t leap = 0; leap < leaps && !lost; ++leap) {
    kick();
    for (size_t b = 0; b < bins; ++b) {
      double stride = step * momenta[b] / root_mass(b);
      if (stage.is_settling()) stride = std::clamp(stride, -1.0, 1.0);
      lost = lost || !(std::abs(stride) < kLongestStride);
      position[b] += stride;
      reflect(priors[b], position[b], momenta[b]);
    }
    if (lost) break;
    slope = likelihood(position, leap + 1 < leaps && !stage.is_settling());
    kick();
    lost = !std::isfinite(energy(1));
    // Far from equilibrium, any way down will do.
    if (stage.is_settling() && energy(0) < first_potential - static_cast<double>(bins)) {
      theta = position;
      start = std::move(slope);
      return 1;
    }
  }
  const double acceptance = lost ? 0 : std::min(1.0, std::exp(first_energy - energy(1)));
  if (chances[1] < acceptance) {
    theta = position;
    start = std::move(slope);
  }
  if (stage.is_tuning()) {
    step_size *= std::exp(stage.gain() * (acceptance - kTargetAcceptance));
    step_size = std::min(step_size, kLargestStep);
  }
  return acceptance;
}

}  // namespace fieldwright
