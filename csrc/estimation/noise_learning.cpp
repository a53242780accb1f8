#include "estimation/noise_learning.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "base/errors.hpp"

namespace fieldwright {

namespace {

// β − 1 of the inverse-gamma prior on a group's variance.
constexpr double kShape = 2;

// A single datum's prior is a power law above the usual variance, which it leaves at this squared
// residual. The paper's prior makes every weight follow its residual, so that the data look quieter
// than their mock noise, and the spectrum comes out too low.
constexpr double kOutlier = 9;
constexpr size_t kClippingRounds = 10;

constexpr double kFastest = 3;
constexpr double kLeastLogFactor = -40;

double median(Values values) {
  const auto middle = values.begin() + static_cast<std::ptrdiff_t>(values.size() / 2);
  std::ranges::nth_element(values, middle);
  return values.size() % 2 != 0 ? *middle
                                : (*middle + *std::max_element(values.begin(), middle)) / 2;
}

// The mean of the squares that are not outliers.
double clipped_mean(const Values& squares, double usual) {
  for (size_t round = 0; round < kClippingRounds; ++round) {
    double sum = 0;
    double count = 0;
    for (const double square : squares) {
      if (square > 1.5 * kOutlier * usual) continue;
      sum += square;
      ++count;
    }
    usual = sum / count;
  }
  return usual;
}

size_t label(const NoiseLabels& groups, size_t place) {
  return groups.labels.empty() ? 0 : groups.labels[place];
}

}  // namespace

NoiseLearning::NoiseLearning(const Model& model, std::vector<NoiseLabels> groups,
                             std::optional<NoisePrior> prior)
    : team_(model.team()), groups_(std::move(groups)), prior_(prior), firsts_{0} {
  require(groups_.size() == model.observations().size(), "each observation needs its groups");
  for (size_t number = 0; number < groups_.size(); ++number) {
    const NoiseLabels& own = groups_[number];
    const Observation& observation = model.observations()[number];
    const size_t first = firsts_.back();
    firsts_.push_back(first + own.count);
    if (own.count == 0) continue;
    if (own.count > 1) model.space().require_undistributed("Noise that is learnt in groups");
    require(!observation.noise->is_counting() && !observation.is_correlated(),
            "learn_noise needs data with a variance for each, not counts alone or a noise "
            "covariance.");
    require(own.labels.empty() || (own.labels.size() == observation.size() &&
                                   std::ranges::max(own.labels) < own.count),
            "each datum needs the label of a group");
    sizes_.resize(firsts_.back(), 0);
    mean_variances_.resize(firsts_.back(), 0);
    for_observed(observation, [&](size_t place, double, double variance) {
      const size_t group = first + label(own, place);
      of_residuals_.push_back(static_cast<std::uint32_t>(group));
      ++sizes_[group];
      mean_variances_[group] += variance;
    });
  }
  team_.sum(sizes_);
  team_.sum(mean_variances_);
  for (size_t group = 0; group < size(); ++group)
    mean_variances_[group] /= std::max(sizes_[group], 1.0);
}

Values NoiseLearning::variances(const Model& model, size_t number,
                                ConstView<double> log_factors) const {
  const ConstView<double> given = model.observations().at(number).scales;
  if (empty() || groups_[number].count == 0) return {given.begin(), given.end()};
  require(log_factors.size() == size(), "each group needs one factor");
  const NoiseLabels& own = groups_[number];
  Values factors(own.count);
  for (size_t i = 0; i < own.count; ++i) factors[i] = std::exp(log_factors[firsts_[number] + i]);
  Values scaled(std::max(given.size(), own.labels.size()));
  for (size_t i = 0; i < scaled.size(); ++i) {
    const double variance = given[given.size() > 1 ? i : 0];
    scaled[i] = variance > 0 ? variance * factors[label(own, i)] : NAN;
  }
  return scaled;
}

void NoiseLearning::apply(const Model& model, ConstView<double> log_factors,
                          ModelVariant& variant) const {
  for (size_t number = 0; number < groups_.size(); ++number) {
    if (groups_[number].count == 0) continue;
    variant.observations()[number].scales = variant.keep(variances(model, number, log_factors));
  }
}

Values NoiseLearning::residuals(Likelihood& likelihood, ConstView<double> linked) const {
  Values observed;
  observed.reserve(of_residuals_.size());
  for (size_t number = 0; number < groups_.size(); ++number) {
    if (groups_[number].count == 0) continue;
    const Observation& observation = likelihood.model().observations()[number];
    Buffer all(observation.size());
    likelihood.write_residuals(number, linked, all, {});
    for_observed(observation,
                 [&](size_t place, double, double) { observed.push_back(all[place]); });
  }
  return observed;
}

Values NoiseLearning::sums(ConstView<double> values) const {
  require(values.size() == of_residuals_.size(),
          "The learnt noise is beyond the range of float64. Change the data's units.");
  Values totals(size(), 0.0);
  for (size_t i = 0; i < values.size(); ++i) totals[of_residuals_[i]] += values[i];
  team_.sum(totals);
  return totals;
}

void NoiseLearning::match(ConstView<double> residuals, View<double> log_factors) const {
  Values squares(residuals.begin(), residuals.end());
  for (double& each : squares) each *= each;
  const Values totals = sums(squares);
  for (size_t number = 0; number < groups_.size(); ++number) {
    const auto own = [&](auto values) {
      return values.subspan(firsts_[number], groups_[number].count);
    };
    const double shift = std::log((total(own(ConstView<double>(totals))) + 1) /
                                  (total(own(ConstView<double>(sizes_))) + 1));
    for (double& each : own(log_factors)) each += shift;
  }
}

// The minimum of Eq. 74 for an observation's groups that hold data. With no prior given, q is set
// by the usual variance of all of them.
Values NoiseLearning::wanted_factors(size_t number, ConstView<double> totals) const {
  Values factors;
  Values sizes;
  for (size_t group = firsts_[number]; group < firsts_[number + 1]; ++group) {
    if (sizes_[group] == 0) continue;
    sizes.push_back(sizes_[group]);
    factors.push_back(prior_ ? (totals[group] + 2 * prior_->q / mean_variances_[group]) /
                                   (sizes_[group] + 2 * (prior_->beta - 1))
                             : std::max(totals[group] / sizes_[group], 1e-30));
  }
  if (prior_ || factors.empty()) return factors;
  const bool single = std::ranges::max(sizes) <= 2;
  const double usual = single ? clipped_mean(factors, median(factors)) : median(factors);
  for (size_t i = 0; i < factors.size(); ++i) {
    factors[i] = single ? std::max(usual, factors[i] / kOutlier)
                        : (2 * kShape * usual + sizes[i] * factors[i]) / (2 * kShape + sizes[i]);
  }
  return factors;
}

double NoiseLearning::update(ConstView<double> squares, ConstView<double> leverage, double reach,
                             View<double> log_factors) const {
  Values totals = sums(squares);
  for (size_t group = 0; group < size(); ++group) totals[group] *= std::exp(log_factors[group]);
  const Values taken = sums(leverage);
  double shift = 0;
  double scatter = 0;
  for (size_t number = 0; number < groups_.size(); ++number) {
    Values changes = wanted_factors(number, totals);
    const auto for_groups = [&](const auto& body) {
      auto change = changes.begin();
      for (size_t group = firsts_[number]; group < firsts_[number + 1]; ++group) {
        if (sizes_[group] > 0) body(group, *change++);
      }
    };
    double data = 0;
    double mean_change = 0;
    double spare = 0;
    for_groups([&](size_t group, double& change) {
      change = std::log(change) - log_factors[group];
      data += sizes_[group];
      mean_change += sizes_[group] * change;
      spare += sizes_[group] - taken[group];
    });
    // The mean change is slow by the share of the data that the field takes up.
    for_groups([&](size_t group, double& change) {
      change += mean_change / data * (1 / std::clamp(spare / data, 1 / kFastest, 1.0) - 1);
      change = std::clamp(change, -reach, 3 * reach);
      log_factors[group] = std::max(log_factors[group] + change, kLeastLogFactor);
      shift += sizes_[group] * change;
      scatter += sizes_[group] * change * change;
    });
  }
  const double data = std::max(total(sizes_), 1.0);
  return std::max(std::abs(shift) / data, std::sqrt(scatter / data) / 5);
}

size_t annealing_stages(const Observation& observation) {
  if (observation.noise->is_gaussian() || observation.noise->is_counting()) return 0;
  Values values;
  for_observed(observation, [&](size_t, double value, double) { values.push_back(value); });
  if (values.empty()) return 0;
  const double centre = median(values);
  values.clear();
  for_observed(observation, [&](size_t, double value, double scale) {
    values.push_back((value - centre) * (value - centre) / scale);
  });
  const double ratio = std::clamp(median(values), 1.0, 1e30);
  return static_cast<size_t>(std::ceil(std::log(ratio) / std::log(kCooling)));
}

}  // namespace fieldwright
