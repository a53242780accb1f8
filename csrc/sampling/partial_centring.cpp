#include "sampling/partial_centring.hpp"

#include <algorithm>
#include <cmath>

namespace fieldwright {

PartialCentring::PartialCentring(JointPosterior& posterior)
    : posterior_(posterior),
      team_(posterior.team()),
      zero_mode_(static_cast<size_t>(std::ranges::find(posterior.groups().of_modes(), 0U) -
                                     posterior.groups().of_modes().begin())),
      tuning_{Values(posterior.groups().size(), 0.0), Buffer(posterior.mode_count()),
              Values(posterior.parameter_count(), 0.0), Values(posterior.parameter_count(), 1.0),
              Values(posterior.spectrum().size() + 1, 0.0)},
      metric_(posterior.spectrum(), tuning_.masses),
      state_{Buffer(posterior.mode_count()), {}},
      modes_(state_.modes) {
  fill(team_, tuning_.sources, 0);
}

void PartialCentring::retune() { metric_ = ParameterMetric(posterior_.spectrum(), tuning_.masses); }

Layout PartialCentring::layout() const {
  Layout places = posterior_.at_own_spectrum().layout();
  places.replicated = posterior_.parameter_count();
  places.runs.push_back({modes_.size(), places.whole, places.replicated});
  places.whole += places.replicated;
  return places;
}

Values PartialCentring::variances(const Values& amplitudes) const {
  Values variances(amplitudes.size());
  for (size_t group = 0; group < variances.size(); ++group)
    variances[group] = 1 / (1 / amplitudes[group] + tuning_.weights[group]);
  return variances;
}

std::vector<PartialCentring::Scales> PartialCentring::scales_at(
    ConstView<double> parameters) const {
  const Values a = posterior_.amplitudes(parameters);
  const Values v = variances(a);
  std::vector<Scales> scales(a.size());
  for (size_t group = 0; group < a.size(); ++group)
    scales[group] = {1 / a[group], v[group], std::sqrt(v[group]), v[group] / a[group]};
  return scales;
}

double PartialCentring::shift(ConstView<double> parameters) const {
  const Values theta = posterior_.thetas(parameters);
  double sum = tuning_.shear.back();
  for (size_t b = 0; b < theta.size(); ++b) sum += tuning_.shear[b] * std::exp(theta[b]);
  return sum;
}

void PartialCentring::to_variables(const JointState& state, View<double> variables) {
  const std::vector<Scales> scales = scales_at(state.parameters);
  for_each_index(team_, modes_.size(), [&, groups = posterior_.groups().of_modes()](size_t i) {
    const Scales& own = scales[groups[i]];
    variables[i] = (state.modes[i] - own.variance * tuning_.sources[i]) / own.deviation;
  });
  if (holds_zero_mode()) variables[zero_mode_] -= shift(state.parameters) / scales[0].deviation;
  const View<double> white = variables.subspan(modes_.size());
  for (size_t i = 0; i < white.size(); ++i) white[i] = state.parameters[i] - tuning_.centre[i];
  metric_.whiten(white);
}

Values PartialCentring::parameters_of(ConstView<double> variables) const {
  const ConstView<double> white = variables.subspan(modes_.size());
  Values parameters(white.begin(), white.end());
  metric_.colour(parameters);
  for (size_t i = 0; i < parameters.size(); ++i) parameters[i] += tuning_.centre[i];
  return parameters;
}

// The gradient holds the field's part in θ, and the likelihood's in the other parameters.
double PartialCentring::add_priors(View<double> gradient) {
  const SampledSpectrum& spectrum = posterior_.spectrum();
  const Values& parameters = state_.parameters;
  const Values theta = posterior_.thetas(parameters);
  double energy = spectrum.wall(theta, gradient);
  forces_.assign(gradient.begin(), gradient.end());
  energy += spectrum.energy(theta, gradient);
  size_t place = 0;
  for (; place < theta.size(); ++place) {
    const double reach = spectrum.bins.priors[place].most;
    if (std::isinf(reach)) continue;
    const double slope = spectrum.slope(place, parameters[place]);
    energy -= std::log(slope);
    forces_[place] *= slope;
    gradient[place] = gradient[place] * slope + 2 * theta[place] / (reach * reach);
  }
  for (const ObservationParameter& parameter : posterior_.parameters()) {
    const double x = parameters[place];
    energy += parameter.prior_energy(x) + parameter.normalisation * x;
    gradient[place++] += x / (parameter.width * parameter.width) + parameter.tilt;
  }
  return energy;
}

// With the Jacobian, the field's prior has the energy ½ y² / a − ½ log(v / a) in each mode y.
double PartialCentring::evaluate(ConstView<double> variables, View<double> gradient,
                                 bool with_energy) {
  const ModeGroups& groups = posterior_.groups();
  state_.parameters = parameters_of(variables);
  const std::vector<Scales> table = scales_at(state_.parameters);
  for (const Scales& each : table) {
    if (!(each.variance > 0 && each.unmeasured > 0 && each.unmeasured <= 2)) return HUGE_VAL;
  }
  const Scales* scales = table.data();
  const double* j = tuning_.sources.data();
  double* y = modes_.data();
  double* g = gradient.data();
  for_each_index(team_, modes_.size(),
                 [=, z = variables.data(), of = groups.of_modes().data()](size_t i) {
                   y[i] = scales[of[i]].variance * j[i] + scales[of[i]].deviation * z[i];
                 });
  const double shifted = shift(state_.parameters);
  if (holds_zero_mode()) y[zero_mode_] += shifted;
  posterior_.set(state_.parameters);
  data_energy_ =
      posterior_.at_own_spectrum().data_energy(modes_, gradient.first(modes_.size()), with_energy);
  Values slopes = groups.sums([=](size_t i, size_t group) {
    const Scales& own = scales[group];
    const double of_prior = own.precision * y[i];
    const double whole = g[i] + of_prior;
    g[i] = own.deviation * whole;
    return own.unmeasured * whole * (y[i] + own.variance * j[i]) - of_prior * y[i];
  });
  const double of_zero_mode = team_.sum(holds_zero_mode() ? g[zero_mode_] : 0) / table[0].deviation;
  slopes[0] -= table[0].unmeasured * of_zero_mode * shifted;  // v does not scale the shift
  double energy = data_energy_;
  for (size_t group = 0; group < slopes.size(); ++group) {
    slopes[group] = (slopes[group] + groups.count(group) * (1 - table[group].unmeasured)) / 2;
    if (!std::isfinite(slopes[group])) return HUGE_VAL;
    if (with_energy) energy -= groups.count(group) * std::log(table[group].unmeasured) / 2;
  }
  if (with_energy) {
    energy += sum_each_index(team_, modes_.size(), [=, of = groups.of_modes().data()](size_t i) {
      return scales[of[i]].precision * y[i] * y[i] / 2;
    });
  }
  const View<double> in_parameters = gradient.subspan(modes_.size());
  std::ranges::fill(in_parameters, 0.0);
  std::ranges::copy(groups.by_bin(slopes, posterior_.spectrum().size()), in_parameters.begin());
  const Values theta = posterior_.thetas(state_.parameters);
  for (size_t b = 0; b < theta.size(); ++b)
    in_parameters[b] += of_zero_mode * tuning_.shear[b] * std::exp(theta[b]);
  posterior_.add_observation_gradient(modes_, state_.parameters, in_parameters);
  energy += add_priors(in_parameters);
  metric_.whiten_gradient(in_parameters);
  return energy;
}

}  // namespace fieldwright
