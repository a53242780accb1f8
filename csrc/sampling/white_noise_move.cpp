#include "sampling/white_noise_move.hpp"

#include <algorithm>
#include <cmath>

#include "spaces/grid.hpp"
#include "spaces/spectra.hpp"

namespace fieldwright {

namespace {

// Metropolis steps, of a width that falls by this factor from each to the next. Uneven noise tells
// the two apart a little, and only a short one is then accepted.
constexpr size_t kSteps = 6;
constexpr double kNarrowing = 2.5;

// Of the faintest modes' variance. The prior is flat in the noise's, so it is seldom less.
constexpr double kLeastFirstNoise = 0.2;

}  // namespace

WhiteNoiseMove::WhiteNoiseMove(JointPosterior& posterior, JointState& state,
                               const JointRandom& random)
    : posterior_(posterior),
      state_(state),
      random_(random),
      model_(posterior.likelihood().model()),
      observation_(model_.observations()[0]),
      groups_(posterior.groups()),
      modes_(state.modes.size()),
      latent_(model_.space().field_size()),
      work_(latent_.size()) {}

bool WhiteNoiseMove::suits(JointPosterior& posterior) {
  const Model& model = posterior.likelihood().model();
  return model.observations().size() == 1 && model.observations()[0].is_cellwise() &&
         !posterior.has_edges() && FieldDraw::suits(model) && posterior.spectrum().is_coupled() &&
         dynamic_cast<const Grid*>(&model.space()) != nullptr;
}

// In units of the field's variance.
double WhiteNoiseMove::mean_noise() const {
  const double gain = observation_.bias.factor;
  return sum_chunks(model_.team(), latent_.size(),
                    [&](size_t first, size_t count) {
                      const ObservedChunk data(observation_, first, count);
                      return sum_range(0, count, [&](size_t i) { return data.scale[i]; });
                    }) /
         (static_cast<double>(observation_.summary.observed) * gain * gain);
}

void WhiteNoiseMove::raise_first_noise() {
  posterior_.set(state_.parameters);
  const Values amplitudes = posterior_.amplitudes(state_.parameters);
  double least = HUGE_VAL;
  for (size_t group = 0; group < groups_.size(); ++group) {
    if (groups_.bin(group) >= 0)
      least = std::min(least, amplitudes[group] * groups_.variance(group));
  }
  state_.parameters[posterior_.spectrum().size()] +=
      std::max(std::log(kLeastFirstNoise * least / mean_noise()), 0.0);
}

WhiteNoiseMove::Split WhiteNoiseMove::split(double share, const RandomStream& stream, double& tau) {
  const Team& team = model_.team();
  const double noise = mean_noise();
  unit_noise_ = noise / observation_.scale_factor;

  Split held{posterior_.amplitudes(state_.parameters), {}, HUGE_VAL, 0};
  for (size_t group = 0; group < groups_.size(); ++group) {
    held.rest[group] *= groups_.variance(group);
    if (groups_.bin(group) >= 0) held.least = std::min(held.least, held.rest[group]);
  }
  tau = share * held.least;
  held.least -= tau;
  held.total = tau + noise;
  for (double& rest : held.rest) rest -= tau;
  stream.normal(team, model_.space().mode_layout(false), modes_);
  held.squares = groups_.sums([&](size_t i, size_t group) {
    const double kept = std::max(held.rest[group], 0.0) / (held.rest[group] + tau);
    modes_[i] =
        kept * state_.modes[i] + std::sqrt(kept * tau / groups_.variance(group)) * modes_[i];
    return groups_.variance(group) * modes_[i] * modes_[i];
  });
  posterior_.write_latent(modes_, latent_);
  return held;
}

Values WhiteNoiseMove::parameters_at(const Split& held, double tau) const {
  Values parameters = state_.parameters;
  for (size_t group = 0; group < groups_.size(); ++group) {
    if (const std::int32_t bin = groups_.bin(group); bin >= 0) {
      parameters[static_cast<size_t>(bin)] =
          std::log((held.rest[group] + tau) / groups_.variance(group));
    }
  }
  parameters[posterior_.spectrum().size()] = std::log((held.total - tau) / unit_noise_);
  return parameters;
}

// The densities are in the variances, not in their logarithms. Given the spectrum, τ is uniform.
double WhiteNoiseMove::energy(const Split& held, double tau) {
  if (!(tau > 0 && tau < held.total)) return HUGE_VAL;
  const SampledSpectrum& spectrum = posterior_.spectrum();
  const Values parameters = parameters_at(held, tau);
  Values unused(parameters.size());
  double sum = spectrum.energy(parameters, unused) + spectrum.wall(parameters, unused) +
               std::log(held.least + tau);
  for (size_t b = 0; b <= spectrum.size(); ++b) sum += parameters[b];
  sum += posterior_.parameters()[0].prior_energy(parameters[spectrum.size()]);
  for (size_t group = 0; group < groups_.size(); ++group) {
    if (groups_.bin(group) >= 0) continue;
    const double rest = groups_.variance(group) - tau;  // here the whole variance stays
    if (!(rest > 0)) return HUGE_VAL;
    sum += (held.squares[group] / rest + groups_.count(group) * std::log(rest)) / 2;
  }
  posterior_.set(parameters);
  const double gain = observation_.bias.factor;
  return sum + sum_chunks(model_.team(), latent_.size(), [&](size_t first, size_t count) {
           const ObservedChunk data(observation_, first, count);
           double part = 0;
           for (size_t i = 0; i < count; ++i) {
             if (data.scale[i] == 0) continue;
             const double variance = data.scale[i] + gain * gain * tau;
             const double misfit = data.value[i] - gain * latent_[first + i];
             part += (misfit * misfit / variance + std::log(variance)) / 2;
           }
           return part;
         });
}

void WhiteNoiseMove::join(double tau, const RandomStream& stream) {
  const Team& team = model_.team();
  const double gain = observation_.bias.factor;
  for_chunks(team, latent_.size(), [&](size_t first, size_t count) {
    const ObservedChunk data(observation_, first, count);
    stream.normal(model_.space().first_cell() + first, {&work_[first], count});
    for (size_t i = 0, cell = first; i < count; ++i, ++cell) {
      const double weight = data.scale[i] > 0 ? 1 / data.scale[i] : 0;
      const double variance = 1 / (1 / tau + gain * gain * weight);
      latent_[cell] = variance * gain * weight * (data.value[i] - gain * latent_[cell]) +
                      std::sqrt(variance) * work_[cell];
    }
  });
  const Buffer table = make_table(model_.space(), team, [&](size_t shell) {
    return 1 / std::sqrt(groups_.variance(groups_.of_shells()[shell]));
  });
  posterior_.at_own_spectrum().project(latent_, table, state_.modes);
  add_scaled(team, 1, modes_, state_.modes);
}

void WhiteNoiseMove::update(const Stage& stage, Record& /*record*/) {
  const auto stream = [&](Purpose purpose, size_t part) {
    return random_.stream(purpose, stage, JointRandom::Use::kWhiteNoise, part);
  };
  double tau = 0;
  posterior_.set(state_.parameters);
  const Split held =
      split(stream(Purpose::kChoice, 0).uniform(0)[0], stream(Purpose::kMomentum, 0), tau);
  double present = energy(held, tau);
  if (std::isfinite(present)) {
    double width = held.total / 2;
    for (size_t step = 1; step <= kSteps; ++step, width /= kNarrowing) {
      const auto chances = stream(Purpose::kChoice, 0).uniform(step);
      const double proposed = tau + width * (2 * chances[0] - 1);
      const double after = energy(held, proposed);
      if (!(chances[1] < std::exp(present - after))) continue;
      tau = proposed;
      present = after;
    }
    state_.parameters = parameters_at(held, tau);
  }
  posterior_.set(state_.parameters);
  if (std::isfinite(present)) join(tau, stream(Purpose::kMomentum, 1));
}

}  // namespace fieldwright
