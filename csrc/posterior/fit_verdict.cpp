// From the statistics of a fit to its verdict. A misfit must be both significant and large.

#include <algorithm>
#include <cmath>
#include <numbers>

#include "posterior/fit_statistics.hpp"

namespace fieldwright {

namespace {

// The chance that a right model fails, shared among all statistics.
constexpr double kFalseAlarms = 0.01;
constexpr double kLeastFreedom = 1;
// Below this share a band's power is too faint for the mocks' loose solves.
constexpr double kLeastShare = 0.01;
// Bands are pooled if their share is at least this part of the greatest.
constexpr double kPooledShare = 0.25;
// Noise that was measured on some scales may be off by this factor on others.
constexpr double kNoiseColour = 1.05;

struct Range {
  double low;
  double high;

  double clamp(double value) const { return std::isnan(value) ? 1 : std::clamp(value, low, high); }
};

// The factors on the variances of signal and noise that pass, however significant they are.
struct Tolerance {
  Range overall;  // of the signal in the pooled bands
  Range band;
  Range region;
  Range noise;
};

// An error of 2 in amplitude is one of 4 here, and the limit lies half-way.
constexpr Tolerance kOfValues{{1 / 2.0, 2}, {1 / 2.0, 2}, {1 / 3.0, 3}, {1 / 1.5, 1.5}};
// Behind a link, and in counts, what the data tell follows the field, and so differs widely from
// region to region. A factor of 4 on a density's spectrum is a smaller one on its logarithm's.
constexpr Tolerance kBehindLink{{1 / 1.8, 1.8}, {1 / 3.0, 3}, {1 / 30.0, 30}, {1 / 1.5, 1.5}};
// Galaxies are biased, cluster more than a linear spectrum says, and scatter more than Poisson's
// law does. Those of 2M++ have twice the linear power overall, and 4 times in some bands.
constexpr Tolerance kOfCounts{{1 / 2.0, 2.5}, {1 / 4.0, 8}, {1 / 30.0, 30}, {1 / 2.0, 2}};
constexpr Tolerance kOfCountsBehindLink{{1 / 1.8, 1.8}, {1 / 4.0, 6}, {1 / 30.0, 30}, {1 / 2.0, 2}};
// Of a test at the level of one statistic's false alarms.
constexpr double kTestDeviations = 3.5;

double mixed(double share, double signal, double noise) {
  return share * signal + (1 - share) * noise;
}

// The factor on one part that gives a comparison its ratio, beside this factor on the other.
double signal_factor(const Comparison& each, double noise) {
  return (each.ratio() - (1 - each.share) * noise) / each.share;
}
double noise_factor(const Comparison& each, double signal) {
  return (each.ratio() - each.share * signal) / (1 - each.share);
}

Range tolerated_alone(const Comparison& each, const Range& signal, const Range& noise) {
  return {mixed(each.share, signal.low, noise.low), mixed(each.share, signal.high, noise.high)};
}

// The noise may take up only as much as the residuals allow. That of counts is known.
Range tolerated_power(const Comparison& power, const Comparison& residuals, const Tolerance& limits,
                      bool counts) {
  const auto noise = [&](double signal) {
    return counts ? 1 : limits.noise.clamp(noise_factor(residuals, signal));
  };
  const auto [low, high] = limits.overall;
  return {mixed(power.share, low, std::min(noise(low), 1.0) / kNoiseColour),
          mixed(power.share, high, std::max(noise(high), 1.0) * kNoiseColour)};
}

double two_sided(double deviations) {
  return std::erfc(std::abs(deviations) / std::numbers::sqrt2);
}

// The ratio that is nearest to 1, if the expected value may be off by so much.
double kindest_ratio(const Comparison& each, double slack) {
  const double nearest = std::clamp(each.found, each.expected - slack, each.expected + slack);
  return nearest == each.found ? 1 : each.found / nearest;
}

// With as much for the expected value's scatter as adding it in quadrature would allow.
double whole_slack(const Comparison& each) {
  const double own = 2 * each.expected;
  return each.slack + kTestDeviations * (std::sqrt(own + each.scatter) - std::sqrt(own));
}

// The F distribution, by the cube roots of Paulson (1942).
double chance_of_ratio(double ratio, double freedom, double reference_freedom) {
  const double own = 2 / (9 * freedom);
  const double other = 2 / (9 * reference_freedom);
  const double root = std::cbrt(std::min(ratio, 1e300));
  if (root == 1) return 1;
  return two_sided(((1 - other) * root - (1 - own)) / std::sqrt(other * root * root + own));
}

// `scatter` is a relative variance that a Gaussian field would not have.
double chance(const Comparison& each, double mocks, double scatter) {
  const double freedom = 1 / (1 / each.freedom + scatter / 2);
  const double usual = each.freedom >= kLeastFreedom
                           ? chance_of_ratio(kindest_ratio(each, whole_slack(each)),
                                             std::max(freedom, 1.0), mocks * each.freedom)
                           : 1;
  // However little is expected, a sum cannot lie far above a χ² whose mean is an upper limit of
  // that.
  const double root = std::sqrt(each.expected + whole_slack(each)) + 3 / std::sqrt(mocks);
  const double limit = std::max(root * root, 1.0);
  return each.found > limit
             ? std::min(usual,
                        chance_of_ratio(each.found / limit,
                                        std::max(1 / (1 / limit + scatter / 2), 1.0), HUGE_VAL))
             : usual;
}

// Their sum is the score of the spectrum's amplitude, and so the best test of it.
Comparison pool(ConstView<Comparison> bands) {
  double greatest = 0;
  for (const Comparison& each : bands) {
    if (each.freedom >= kLeastFreedom) greatest = std::max(greatest, each.share);
  }
  Comparison sum{.share = 0};
  double variance = 0;
  for (const Comparison& each : bands) {
    if (!(each.freedom > 0) || each.share < kPooledShare * greatest) continue;
    sum.found += each.found;
    sum.expected += each.expected;
    sum.slack += each.slack;
    sum.scatter += each.scatter;
    sum.share += each.share * each.expected;
    variance += each.expected * each.expected / each.freedom;
  }
  if (variance > 0) {
    sum.share /= sum.expected;
    sum.freedom = sum.expected * sum.expected / variance;
  }
  return sum;
}

}  // namespace

bool FitStatistics::has_counts(size_t statistic) const {
  const auto counting = [](const Observation& each) { return each.noise->is_counting(); };
  return is_band(statistic) || statistic >= owners_.size()
             ? std::ranges::any_of(model_.observations(), counting)
             : counting(model_.observations()[owners_[statistic]]);
}

// Works out the degrees of freedom, and the shares that were not measured.
void FitStatistics::complete(std::vector<Comparison>& comparisons,
                             const Reference& reference) const {
  double data = 0;
  double unfitted = 0;
  for (size_t number = 0; number < firsts_.size(); ++number) {
    data += static_cast<double>(model_.observations()[number].summary.observed);
    unfitted += comparisons[first_of(number)].unfitted;
  }
  const double seen = std::min(data / static_cast<double>(model_.space().whole_size()), 1.0);
  double power = 0;
  double noise_in_power = 0;
  for (size_t band = 0; band < band_modes_.size(); ++band) {
    Comparison& each = comparisons[band];
    if (!(each.expected > 0)) continue;
    const double filled = each.expected / band_modes_[band];
    // The share is at least the filter's mean gain, by Jensen's inequality.
    each.share = std::isnan(each.share) ? std::min(filled / seen, 1.0)
                                        : std::max(each.share, std::min(filled, 0.25));
    each.freedom = each.expected;
    // Without probes the shares are a guess, which will do only to raise a suspicion.
    const bool screening = std::isinf(reference.mocks) && each.scatter == 0;
    if (each.share > kLeastShare && (reference.probes > 0 || screening)) {
      // (tr W)² / tr W², less the error of that. The shot noise of few counts scatters as a whole.
      double freedom = std::min(each.expected / each.share, band_modes_[band]);
      freedom -= 4 * std::sqrt(freedom / std::max(reference.probes, 1.0));
      if (has_counts(band)) freedom = std::min(freedom, unfitted / 8);
      each.freedom = std::max(each.freedom, freedom);
    }
    power += each.expected;
    noise_in_power += (1 - each.share) * each.expected;
    // As in any lognormal field, the clustering goes as the square of the mean density.
    each.expected *= reference.density * mixed(each.share, reference.density, 1);
  }
  // The signal in the residuals is tr W (1 − W), as is the noise in the estimate.
  for (Comparison& each : View<Comparison>(comparisons).subspan(band_modes_.size())) {
    if (!(each.expected > 0)) continue;
    const double fitted = std::max(each.unfitted - each.expected, 0.0);
    const double signal = power > 0 ? fitted * noise_in_power / power : 0;
    each.share = fitted > 0 ? std::min(signal / each.expected, fitted / each.unfitted) : 0;
    each.freedom = std::min(each.expected, each.unfitted);
    each.expected *= mixed(each.share, reference.density, 1);  // the mocks' had one factor of it
  }
}

// The relative variance that a lognormal density adds to that of a Gaussian field's power. It is
// ∫ ((1 + ξ)⁴ − 1 − 4ξ − 2ξ²) / V, for a correlation function ξ that falls as an exponential.
double FitStatistics::clustering_scatter(ConstView<Comparison> bands) const {
  double bias = 0;
  for (const Observation& each : model_.observations()) {
    if (each.noise->is_counting() && is_linear()) bias = std::max(bias, std::abs(each.bias.factor));
  }
  double variance = 0;
  double squares = 0;
  for (size_t band = 0; band < bands.size(); ++band) {
    if (!(bands[band].expected > 0)) continue;
    const double part = bias * bias * band_variances_[band] * bands[band].share;
    variance += part;
    squares += part * part / std::max(bands[band].freedom, 1.0);
  }
  return std::log1p(squares * (4 + variance * (1.5 + variance / 5)));
}

// Behind a link the data's weight follows the field, as eˢ for counts and e²ˢ for other data. This
// is the relative variance of its mean, in which a mock differs from the data. That of counts is
// tripled for the lognormal's tail, as mocks of strong clustering showed to be needed.
double FitStatistics::exposure_scatter(const Comparison& first_band) const {
  if (is_linear() || first_band.scatter > 0 || !(first_band.expected > 0)) return 0;
  const double of_mean =
      first_band.share * band_variances_[0] / std::max(first_band.expected / first_band.share, 1.0);
  return (has_counts(0) ? 3 : 4) * of_mean;
}

Comparison FitStatistics::all_residuals(ConstView<Comparison> comparisons) const {
  Comparison sum{.share = 0};
  for (const size_t first : firsts_) {
    const Comparison& each = comparisons[first];
    if (!(each.expected > 0)) continue;
    sum.found += each.found;
    sum.expected += each.expected;
    sum.freedom += each.freedom;
    sum.share += each.share * each.expected;
  }
  if (sum.expected > 0) sum.share /= sum.expected;
  return sum;
}

Fit FitStatistics::judge(std::vector<Comparison> comparisons, const Reference& reference) const {
  complete(comparisons, reference);
  const size_t pooled = comparisons.size();
  const Comparison power = pool({comparisons.data(), band_modes_.size()});
  const Comparison residuals = all_residuals(comparisons);
  const double clustering = clustering_scatter({comparisons.data(), band_modes_.size()});
  const double exposure = exposure_scatter(comparisons[0]);
  comparisons.push_back(power);
  const auto is_measured = [](const Comparison& each) { return each.freedom >= kLeastFreedom; };
  const double tests =
      std::max(static_cast<double>(means_tried_) +
                   static_cast<double>(std::ranges::count_if(comparisons, is_measured)),
               1.0);
  // The sums over everything tell most, so they get a third of the false alarms each.
  const auto corrected = [=](double single, bool overall) {
    return std::min(3 * single * (overall ? 1 : tests), 1.0);
  };

  Fit fit;
  size_t worst = 0;
  double worst_score = 0;
  for (size_t i = 0; i < comparisons.size(); ++i) {
    const Comparison& each = comparisons[i];
    if (!(each.expected > 0)) continue;
    const bool overall = i == pooled || (!is_band(i) && i == first_of(owners_[i]));
    const double weighted = is_band(i) || i == pooled ? 1 - each.share : each.share;
    const double scatter = clustering * each.share * each.share + exposure * weighted * weighted;
    const double p_value = corrected(chance(each, reference.mocks, scatter), overall);
    fit.p_value = std::min(fit.p_value, p_value);
    const Tolerance& limits = has_counts(i) ? (is_linear() ? kOfCounts : kOfCountsBehindLink)
                                            : (is_linear() ? kOfValues : kBehindLink);
    const Range& signal = is_band(i) ? limits.band : overall ? limits.overall : limits.region;
    const Range tolerated = i == pooled ? tolerated_power(each, residuals, limits, has_counts(i))
                                        : tolerated_alone(each, signal, limits.noise);
    const double ratio = kindest_ratio(each, each.slack);
    if (p_value >= kFalseAlarms || tolerated.clamp(ratio) == ratio) continue;
    // Among those that fail, the largest misfit that is well measured tells most.
    const double score = std::abs(std::log(ratio + 1e-300)) *
                         std::sqrt(std::clamp(each.freedom, 1.0, overall ? 1e4 : 1e3));
    if (score > worst_score) {
      worst = i;
      worst_score = score;
    }
  }
  if (residuals.expected > 0) fit.residual_ratio = residuals.ratio();
  fit.band_wavenumbers = band_wavenumbers_;
  for (const Comparison& each : ConstView<Comparison>(comparisons).first(band_modes_.size())) {
    fit.band_ratios.push_back(is_measured(each) ? each.ratio() : NAN);
  }
  if (worst_score > 0) explain_variances(comparisons, worst, fit);

  // A wrong mean and outliers also upset the variances, so they overrule those causes.
  if (!outliers_.empty()) {
    const Outliers& found = outliers_[0];
    const auto count = static_cast<double>(model_.observations()[found.observation].summary.size);
    fit.p_value = std::min(fit.p_value, count * two_sided(found.size));
    explain_outliers(fit);
  }
  if (!means_.empty()) {
    const MeanComparison mean = std::ranges::max(means_, {}, &MeanComparison::deviations);
    fit.p_value = std::min(fit.p_value, corrected(two_sided(mean.deviations), false));
    // A spectrum that is too low makes every mean look significant. The mean itself may have raised
    // the first bands, so the median is taken.
    std::vector<double> factors;
    for (const Comparison& each : ConstView<Comparison>(comparisons).first(band_modes_.size())) {
      if (each.expected > 0 && each.share >= kPooledShare * power.share)
        factors.push_back(signal_factor(each, 1));
    }
    std::ranges::sort(factors);
    const double excess = factors.empty() ? 1 : std::max(factors[(factors.size() - 1) / 2], 1.0);
    if (corrected(two_sided(mean.deviations / std::sqrt(excess)), false) < kFalseAlarms) {
      explain_mean(mean, fit);
    }
  }
  return fit;
}

}  // namespace fieldwright
