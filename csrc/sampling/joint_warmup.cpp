#include "sampling/joint_warmup.hpp"

#include <algorithm>
#include <cmath>

#include "estimation/bands.hpp"

namespace fieldwright {

namespace {

// A first draw is independent of the others, and so counts for several steps.
constexpr double kWeightOfStart = 3;
constexpr size_t kProbesOfStart = 3;
// The zero mode is sheared once this many draws show a slope of this squared significance.
constexpr double kLeastDrawsOfShear = 10;
constexpr double kSignificance = 20;

constexpr double kMemory = 0.5;  // of an earlier window

// A shorter trajectory would be a random walk, and a longer one turn back.
constexpr double kWantedCorrelation = 0.3;
constexpr double kMostLengthening = 3;

// A longer trajectory pays only while its whole moves this much further, in square, than its half.
// A straight line has 4, a random walk 2, and a harmonic motion at its best length 2.8.
constexpr double kBallistic = 2.5;

// For a bin that neither its prior nor the data hold.
constexpr double kLeastMass = 0.02;

}  // namespace

JointWarmup::JointWarmup(JointPosterior& posterior, PartialCentring& variables, std::uint64_t seed)
    : posterior_(posterior),
      variables_(variables),
      groups_(posterior.groups()),
      team_(posterior.team()),
      seed_(seed),
      probes_(groups_.size(), 0.0),
      sources_(posterior.mode_count()),
      source_squares_(probes_),
      parameters_(posterior.parameter_count(), 0.0),
      parameter_squares_(parameters_),
      forces_(parameters_),
      force_squares_(parameters_),
      half_jumps_(parameters_.size() + groups_.size(), 0.0),
      jumps_(half_jumps_) {
  fill(team_, sources_, 0);
}

void JointWarmup::declare(ChainState& state) {
  state.declare("warmup.fastest", fastest_);
  state.declare("warmup.precision", precision_);
  state.declare("warmup.weight", weight_);
  state.declare("warmup.probe_weight", probe_weight_);
  state.declare("warmup.probes", probes_);
  state.declare("warmup.sources", sources_);
  state.declare("warmup.source_squares", source_squares_);
  state.declare("warmup.draws", draws_);
  state.declare("warmup.parameters", parameters_);
  state.declare("warmup.parameter_squares", parameter_squares_);
  state.declare("warmup.forces", forces_);
  state.declare("warmup.force_squares", force_squares_);
  state.declare("warmup.shares", shares_);
  state.declare("warmup.hidden", hidden_);
  state.declare("warmup.levels", levels_);
  state.declare("warmup.trajectories", trajectories_);
  state.declare("warmup.half_jumps", half_jumps_);
  state.declare("warmup.jumps", jumps_);
}

void JointWarmup::add_probe(const JointState& state, std::uint64_t number, double weight) {
  const Values probe = posterior_.probe_weights(state.modes, seed_, number);
  for (size_t group = 0; group < probe.size(); ++group) probes_[group] += weight * probe[group];
  probe_weight_ += weight;
}

// With u = 1 / (1 / a + the mean Fisher weight), a mode less u times its gradient has the mode's
// mean, and its variance less u (Stein's identity). Under even coverage it does not scatter at all.
double JointWarmup::add_source(const JointState& state, ConstView<double> gradient, double weight) {
  const Values a = posterior_.amplitudes(state.parameters);
  const Values v = variables_.variances(a);
  Values steps(a.size());
  for (size_t group = 0; group < a.size(); ++group)
    steps[group] = 1 / ((1 / a[group] + probes_[group] / probe_weight_) * std::sqrt(v[group]));
  const size_t zero = variables_.zero_mode();
  const double shift = variables_.shift(state.parameters);
  const Values squares = groups_.sums([&](size_t i, size_t group) {
    const double mode = state.modes[i] - (i == zero ? shift : 0);
    const double source = (mode - steps[group] * gradient[i]) / v[group];
    // West's (1979) update, which keeps its digits where the mean is far from zero.
    const double offset = source - sources_[i];
    sources_[i] += offset * weight / (weight_ + weight);
    return weight * offset * (source - sources_[i]);
  });
  for (size_t group = 0; group < a.size(); ++group) source_squares_[group] += squares[group];
  weight_ += weight;
  return team_.sum(variables_.holds_zero_mode() ? state.modes[zero] - steps[0] * gradient[zero]
                                                : 0);
}

// The line through this window's draws replaces all that was known of the zero mode.
void JointWarmup::fit_shear() {
  if (draws_ < kLeastDrawsOfShear) return;
  const double hidden = total(hidden_) / draws_;
  const double level = total(levels_) / draws_;
  double xx = 0;
  double xy = 0;
  double yy = 0;
  for (size_t i = 0; i < hidden_.size(); ++i) {
    xx += (hidden_[i] - hidden) * (hidden_[i] - hidden);
    xy += (hidden_[i] - hidden) * (levels_[i] - level);
    yy += (levels_[i] - level) * (levels_[i] - level);
  }
  const double slope = xy / xx;
  const double scatter = std::max(yy - slope * xy, 0.0) / (draws_ - 2);
  if (!(slope * xy > kSignificance * scatter)) return;
  PartialCentring::Tuning& tuning = variables_.tuning();
  for (size_t b = 0; b < shares_.size(); ++b) tuning.shear[b] = slope * shares_[b];
  tuning.shear.back() = -slope * hidden;
  const double v = variables_.variances(posterior_.amplitudes(tuning.centre))[0];
  if (variables_.holds_zero_mode()) sources_[variables_.zero_mode()] = level / v;
  source_squares_[0] = weight_ * scatter / (v * v);
}

// Each group gets the weight at which v is its modes' mean posterior variance. Then 1 − v / a is
// the share of it that is measured, so that its entropy in z does not change with θ.
void JointWarmup::fit_groups() {
  PartialCentring::Tuning& tuning = variables_.tuning();
  const Values a = posterior_.amplitudes(tuning.centre);
  Values factors = variables_.variances(a);
  Values hidden(a.size());
  fastest_ = precision_ = 1;
  for (size_t group = 0; group < a.size(); ++group) {
    const double even = 1 / (1 / a[group] + probes_[group] / probe_weight_);
    const double scatter = source_squares_[group] / (weight_ * groups_.count(group));
    const double variance = std::min(even + factors[group] * factors[group] * scatter, a[group]);
    tuning.weights[group] = std::max(1 / variance - 1 / a[group], 0.0);
    factors[group] /= variance;
    source_squares_[group] *= kMemory * factors[group] * factors[group];
    fastest_ = std::max(fastest_, std::sqrt(variance / even));
    const double measured = 1 - even / a[group];
    hidden[group] = groups_.count(group) * groups_.variance(group) * (1 - measured * measured);
    precision_ = std::max(precision_, std::sqrt(a[group] / even));
    probes_[group] *= kMemory;
  }
  for_each_index(team_, sources_.size(), [&, of = groups_.of_modes()](size_t i) {
    tuning.sources[i] = sources_[i] *= factors[of[i]];
  });
  shares_ = groups_.by_bin(hidden, posterior_.spectrum().size());
  weight_ *= kMemory;
  probe_weight_ *= kMemory;
}

// The stiffness is a parameter's curvature at fixed z. It may oscillate as fast as the field does;
// the field that has to follow it then sets its pace.
void JointWarmup::fit_masses(const Values& stiffness, bool holds_field) {
  PartialCentring::Tuning& tuning = variables_.tuning();
  const SampledSpectrum& spectrum = posterior_.spectrum();
  const Values a = posterior_.amplitudes(tuning.centre);
  Values information = variables_.variances(a);
  for (size_t group = 0; group < a.size(); ++group) {
    const double share = 1 - information[group] / a[group];
    information[group] = groups_.count(group) * share * share / 2;
  }
  Values& masses = tuning.masses = groups_.by_bin(information, spectrum.size());
  for (size_t b = 0; b < masses.size(); ++b) {
    const InverseGamma& prior = spectrum.bins.priors[b];
    const double slope = spectrum.slope(b, tuning.centre[b]);
    masses[b] = (masses[b] + std::max(prior.shape, 0.0)) * slope * slope +
                2 / (prior.most * prior.most) + (spectrum.is_coupled() ? 0 : kLeastMass);
  }
  for (const ObservationParameter& parameter : posterior_.parameters())
    masses.push_back(1 / (parameter.width * parameter.width));
  const double squared_frequency = holds_field ? 1 : std::max(fastest_ * fastest_, 2.0);
  for (size_t i = 0; i < masses.size(); ++i) masses[i] += stiffness[i] / squared_frequency;
  variables_.retune();
}

// For θ a bound, and for the others a second difference.
Values JointWarmup::guess_stiffness(const JointState& state) {
  constexpr double kShift = 1e-3;
  const Values a = posterior_.amplitudes(state.parameters);
  Values bound = variables_.variances(a);
  for (size_t group = 0; group < a.size(); ++group) {
    const double measured = bound[group] * probes_[group] / probe_weight_;
    bound[group] = groups_.count(group) * measured * bound[group] / a[group] / 2;
  }
  Values stiffness = groups_.by_bin(bound, posterior_.spectrum().size());
  const auto gradient_at = [&](const Values& parameters) {
    Values gradient(parameters.size(), 0.0);
    posterior_.set(parameters);
    posterior_.add_observation_gradient(state.modes, parameters, gradient);
    return gradient;
  };
  const Values before = gradient_at(state.parameters);
  for (size_t i = stiffness.size(); i < before.size(); ++i) {
    Values shifted = state.parameters;
    shifted[i] += kShift;
    stiffness.push_back(std::abs(gradient_at(shifted)[i] - before[i]) / kShift);
  }
  return stiffness;
}

void JointWarmup::begin(ConstView<JointState> draws) {
  PartialCentring::Tuning& tuning = variables_.tuning();
  tuning.centre = draws[0].parameters;
  posterior_.set(tuning.centre);
  for (size_t number = 0; number < kProbesOfStart * draws.size(); ++number)
    add_probe(draws[number % draws.size()], ~number, kWeightOfStart / kProbesOfStart);
  for (size_t group = 0; group < probes_.size(); ++group)
    tuning.weights[group] = probes_[group] / probe_weight_;
  Buffer gradient(posterior_.mode_count());
  const Values a = posterior_.amplitudes(tuning.centre);
  const Values v = variables_.variances(a);
  for (const JointState& draw : draws) {
    posterior_.at_own_spectrum().data_energy(draw.modes, gradient, false);
    for_each_index(team_, gradient.size(), [&, of = groups_.of_modes()](size_t i) {
      gradient[i] = (gradient[i] + draw.modes[i] / a[of[i]]) * std::sqrt(v[of[i]]);
    });
    add_source(draw, gradient, kWeightOfStart);
  }
  fit_groups();
}

void JointWarmup::guess_masses(const JointState& state, bool holds_field) {
  fit_masses(guess_stiffness(state), holds_field);
}

void JointWarmup::add_draw(const JointState& state, ConstView<double> gradient,
                           std::uint64_t number) {
  ++draws_;
  for (size_t i = 0; i < parameters_.size(); ++i) {
    const double offset = state.parameters[i] - variables_.tuning().centre[i];
    const double force = variables_.forces()[i];
    parameters_[i] += offset;
    parameter_squares_[i] += offset * offset;
    forces_[i] += force;
    force_squares_[i] += force * force;
  }
  add_probe(state, number, 1);
  levels_.push_back(add_source(state, gradient, 1));
  const Values theta = posterior_.thetas(state.parameters);
  hidden_.push_back(
      sum_range(0, theta.size(), [&](size_t b) { return shares_[b] * std::exp(theta[b]); }));
}

Values JointWarmup::squared_distances(ConstView<double> from, ConstView<double> to) const {
  Values distances = variables_.parameters_of(to);
  const Values start = variables_.parameters_of(from);
  for (size_t i = 0; i < start.size(); ++i)
    distances[i] = (distances[i] - start[i]) * (distances[i] - start[i]);
  const Values of_groups =
      groups_.sums([=](size_t i, size_t) { return (to[i] - from[i]) * (to[i] - from[i]); });
  distances.insert(distances.end(), of_groups.begin(), of_groups.end());
  return distances;
}

void JointWarmup::add_trajectory(ConstView<double> start, ConstView<double> middle,
                                 ConstView<double> end) {
  add_scaled(team_, 1, squared_distances(start, middle), half_jumps_);
  add_scaled(team_, 1, squared_distances(start, end), jumps_);
  ++trajectories_;
}

// A harmonic motion through an angle φ leaves a correlation of cos φ.
double JointWarmup::lengthening() {
  if (trajectories_ < 2) return 1;
  double factor = 0;
  for (size_t i = 0; i < jumps_.size(); ++i) {
    const size_t count = parameters_.size();
    const double variance =
        i < count
            ? (parameter_squares_[i] - parameters_[i] * parameters_[i] / draws_) / (draws_ - 1)
            : groups_.count(i - count);
    const double correlation = 1 - jumps_[i] / (2 * trajectories_ * variance);
    const double wanted = std::acos(kWantedCorrelation) / std::acos(std::max(correlation, -1.0));
    const double most = jumps_[i] > kBallistic * half_jumps_[i] ? kMostLengthening : 1;
    if (std::isfinite(wanted)) factor = std::max(factor, std::min(wanted, most));
  }
  return factor;
}

void JointWarmup::end_window(bool holds_field) {
  Values stiffness(parameters_.size());
  for (size_t i = 0; i < stiffness.size(); ++i) {
    variables_.tuning().centre[i] += parameters_[i] / draws_;
    stiffness[i] = std::max(force_squares_[i] - forces_[i] * forces_[i] / draws_, 0.0) / draws_;
  }
  fit_shear();
  hidden_.clear();
  levels_.clear();
  fit_groups();
  fit_masses(stiffness, holds_field);
  draws_ = trajectories_ = 0;
  for (Values* sums :
       {&parameters_, &parameter_squares_, &forces_, &force_squares_, &half_jumps_, &jumps_})
    std::ranges::fill(*sums, 0.0);
}

}  // namespace fieldwright
