#include "sampling/noise_move.hpp"

#include <algorithm>
#include <cmath>

#include "base/errors.hpp"

namespace fieldwright {

namespace {

// The priors follow the filter's: β = 3 for a group, and a single datum is an outlier from 3σ on.
constexpr InverseGamma kGroupPrior{2, 2};
constexpr double kLogOutlier = 2.1972245773362196;  // of 9

// So few take under 1% from the variance of data that have none, and a tenth still stand out. Their
// factors are Pareto's with this index, which gives the residuals a Cauchy tail.
constexpr double kOutlierShare = 0.01;
constexpr double kOutlierIndex = 0.5;

// They leave a correlation under 0.05, at this width in deviations (Gelman, Roberts & Gilks 1996).
constexpr size_t kSweeps = 8;
constexpr double kWidth = 2.4;

// Each sweep takes this part of a stream.
RandomStream sweep_of(RandomStream stream, size_t sweep, Purpose purpose) {
  stream.part += static_cast<std::uint64_t>(sweep + 1) << 48U;
  stream.purpose = purpose;
  return stream;
}

}  // namespace

NoiseGroups::NoiseGroups(Observation& observation, const NoiseLabels& groups, bool single)
    : observation_(observation),
      labels_(groups.labels),
      single_(single),
      given_(observation.scales),
      scales_(observation.size()) {
  require(labels_.size() == observation.size() && std::ranges::max(labels_) < groups.count,
          "each datum needs the number of its group");
  require(observation.templates.empty(),
          "With templates, the noise can be sampled only as a whole. Use learn_noise='scale'.");
  counts_.assign(groups.count, 0.0);
  for_chunks(0, labels_.size(), [&](size_t first, size_t count) {
    const ObservedChunk data(observation, first, count);
    for (size_t i = 0; i < count; ++i) counts_[labels_[first + i]] += data.scale[i] > 0 ? 1 : 0;
  });
  log_factors_.assign(size(), 0.0);
  apply(log_factors_);
  observation.scales = scales_;
  observation.varying = Observation::Varying::kScales;
}

double NoiseGroups::allowed(double log_factor) const {
  if (!single_) return log_factor;
  return log_factor < kLogOutlier / 2 ? 0 : std::max(log_factor, kLogOutlier);
}

void NoiseGroups::apply(const Values& log_factors) {
  Values factors(size());
  std::ranges::transform(log_factors, factors.begin(), [](double x) { return std::exp(x); });
  const size_t step = given_.size() > 1 ? 1 : 0;
  for (size_t i = 0; i < labels_.size(); ++i) scales_[i] = given_[i * step] * factors[labels_[i]];
}

// With the prior, or for single data its ratio to the proposal's density.
Values NoiseGroups::energies(ConstView<double> predicted, const Values& log_factors) {
  apply(log_factors);
  Values sums(size());
  for (size_t group = 0; group < size(); ++group) {
    const double logarithm = log_factors[group];
    sums[group] = counts_[group] * logarithm / 2 +
                  (single_ ? -std::log(logarithm > 0 ? kOutlierShare : 1 - kOutlierShare)
                           : kGroupPrior.energy(logarithm));
  }
  for_chunks(0, labels_.size(), [&](size_t first, size_t count) {
    Terms terms(count, Order::kEnergy);
    observation_.noise->add(ObservedChunk(observation_, first, count),
                            identity_jets(&predicted[first]), Order::kEnergy, terms);
    for (size_t i = 0; i < count; ++i) sums[labels_[first + i]] += terms.energy[i];
  });
  return sums;
}

void NoiseGroups::update(ConstView<double> predicted, RandomStream stream) {
  Values present = energies(predicted, log_factors_);
  Values proposed(size());
  for (size_t sweep = 0; sweep < kSweeps; ++sweep) {
    const RandomStream choices = sweep_of(stream, sweep, Purpose::kChoice);
    Values chances(size());
    if (!single_) sweep_of(stream, sweep, Purpose::kMomentum).normal(0, proposed);
    for (size_t group = 0; group < size(); ++group) {
      const auto numbers = choices.uniform(group);
      chances[group] = numbers[0];
      if (single_) {
        proposed[group] = numbers[1] < 0.5 ? 0 : kLogOutlier - std::log(numbers[2]) / kOutlierIndex;
      } else {
        const double deviation = 1 / std::sqrt(kGroupPrior.shape + counts_[group] / 2);
        proposed[group] = log_factors_[group] + kWidth * deviation * proposed[group];
      }
    }
    const Values after = energies(predicted, proposed);
    for (size_t group = 0; group < size(); ++group) {
      if (!(chances[group] < std::exp(present[group] - after[group]))) continue;
      log_factors_[group] = proposed[group];
      present[group] = after[group];
    }
  }
  apply(log_factors_);
}

double NoiseGroups::exchange(const ObservationParameter& parameter, double logarithm,
                             RandomStream stream) {
  const auto groups = static_cast<double>(size());
  double inverses = 0;
  for (const double each : log_factors_) inverses += std::exp(-each);
  const InverseGamma law{kGroupPrior.shape * groups, kGroupPrior.scale * inverses};
  const auto energy = [&](double shift) {
    return law.energy(-shift) + parameter.prior_energy(logarithm + shift);
  };
  double shift = 0;
  for (size_t sweep = kSweeps; sweep < 2 * kSweeps; ++sweep) {
    const double normal = sweep_of(stream, sweep, Purpose::kMomentum).normal(0);
    const double proposed = shift + kWidth * normal / std::sqrt(law.shape);
    const double chance = sweep_of(stream, sweep, Purpose::kChoice).uniform(0)[0];
    if (chance < std::exp(energy(shift) - energy(proposed))) shift = proposed;
  }
  for (double& each : log_factors_) each -= shift;
  apply(log_factors_);
  return logarithm + shift;
}

NoiseMove::NoiseMove(JointPosterior& posterior, JointState& state, NoiseGroups& groups,
                     size_t number, const JointRandom& random)
    : posterior_(posterior), state_(state), groups_(groups), number_(number), random_(random) {}

void NoiseMove::declare(ChainState& state) {
  state.declare(phrase("noise_groups.%zu", number_), groups_.log_factors());
}

void NoiseMove::update(const Stage& stage, Record& /*record*/) {
  const ObservationParameter& parameter = posterior_.parameters()[number_];
  Likelihood& likelihood = posterior_.likelihood();
  if (predicted_.empty())
    predicted_ = Buffer(likelihood.model().observations()[parameter.observation].size());
  likelihood.predict(parameter.observation, posterior_.linked(state_.modes, true), predicted_);
  posterior_.gains().apply(parameter.observation, predicted_);
  const RandomStream stream =
      random_.stream(Purpose::kChoice, stage, JointRandom::Use::kNoise, number_);
  groups_.update(predicted_, stream);
  if (groups_.are_single()) return;
  double& logarithm = state_.parameters[posterior_.spectrum().size() + number_];
  logarithm = groups_.exchange(parameter, logarithm, stream);
  parameter.set(logarithm);
}

}  // namespace fieldwright
