// From the statistics of a fit to its verdict, and the likely cause of a failure.

#include <algorithm>
#include <cmath>
#include <numbers>

#include "base/errors.hpp"
#include "posterior/fit_statistics.hpp"

namespace fieldwright {

namespace {

// The chance that a right model fails, shared among all statistics.
constexpr double kFalseAlarms = 0.01;
// Real data are never exactly Gaussian, so a variance may be off by this factor however significant
// that is. An error of 2 in amplitude is one of 4 here.
constexpr double kToleratedRatio = 1.5;
// Galaxies in small cells cluster more than a linear spectrum says, and scatter more than Poisson's
// law does.
constexpr double kToleratedExcessOfCounts = 2;
constexpr double kLeastFreedom = 1;

double two_sided(double deviations) {
  return std::erfc(std::abs(deviations) / std::numbers::sqrt2);
}

// The ratio that is nearest to 1 within the comparison's slack.
double kindest_ratio(const Comparison& each) {
  return each.found /
         std::clamp(each.found, each.expected - each.slack, each.expected + each.slack);
}

// The F distribution, by the cube roots of Paulson (1942).
double chance(const Comparison& each) {
  const double own = 2 / (9 * each.freedom);
  const double other = 2 / (9 * each.reference_freedom);
  const double root = std::cbrt(kindest_ratio(each));
  if (root == 1) return 1;
  return two_sided(((1 - other) * root - (1 - own)) / std::sqrt(other * root * root + own));
}

// The factors on the signal's and the noise's variance that explain some ratios best, if each is
// share × the first + (1 − share) × the second.
class TwoFactors {
 public:
  void add(double share, const Comparison& each, double freedom) {
    // Beyond a hundred degrees of freedom the shares are the greater error.
    const double ratio = each.ratio();
    const double weight = std::min(freedom, 100.0) / (ratio * ratio);
    if (!std::isfinite(weight * ratio)) return;
    signal_signal_ += weight * share * share;
    signal_noise_ += weight * share * (1 - share);
    noise_noise_ += weight * (1 - share) * (1 - share);
    signal_ratio_ += weight * share * ratio;
    noise_ratio_ += weight * (1 - share) * ratio;
  }

  // Of one factor alone: its best value, and by how much that lowers χ².
  std::pair<double, double> signal() const { return best(signal_ratio_, signal_signal_); }
  std::pair<double, double> noise() const { return best(noise_ratio_, noise_noise_); }

 private:
  std::pair<double, double> best(double with_ratio, double with_itself) const {
    const double gradient = with_ratio - with_itself - signal_noise_;
    if (!(with_itself > 0)) return {1, 0};
    const double change = std::max(gradient / with_itself, -1.0);
    return {1 + change, change * (2 * gradient - change * with_itself)};
  }

  double signal_signal_ = 0;
  double signal_noise_ = 0;
  double noise_noise_ = 0;
  double signal_ratio_ = 0;
  double noise_ratio_ = 0;
};

// The median of those that were measured, or 1.
double typical_band_ratio(const Fit& fit) {
  std::vector<double> ratios = fit.band_ratios;
  std::erase_if(ratios, [](double ratio) { return std::isnan(ratio); });
  std::ranges::sort(ratios);
  return ratios.empty() ? 1 : ratios[(ratios.size() - 1) / 2];
}

}  // namespace

void FitStatistics::explain_variances(const std::vector<Comparison>& comparisons, size_t worst,
                                      Fit& fit) const {
  double data = 0;
  for (const Observation& each : model_.observations())
    data += static_cast<double>(each.summary.observed);
  const double seen = std::min(data / static_cast<double>(model_.space().field_size()), 1.0);
  const auto share_of = [&](size_t band) {
    return std::clamp(comparisons[band].expected / (seen * band_modes_[band]), 0.0, 1.0);
  };
  TwoFactors factors;
  Comparison largest_scales;
  double band_shares = 0;
  double band_weights = 0;
  for (size_t band = 0; band < band_modes_.size(); ++band) {
    const Comparison& each = comparisons[band];
    if (!(each.expected > 0)) continue;
    const double share = share_of(band);
    factors.add(share, each, seen * band_modes_[band]);
    band_shares += band_modes_[band] * share * (1 - share);
    band_weights += band_modes_[band] * (1 - share);
    if (largest_scales.expected < 20) {
      largest_scales.found += each.found;
      largest_scales.expected += each.expected;
    }
  }
  const Comparison& overall = comparisons[first_of(owners_[worst])];
  factors.add(band_weights > 0 ? band_shares / band_weights : 0, overall, overall.freedom);

  const double ratio = comparisons[worst].ratio();
  const char* place = places_[worst].c_str();
  const std::string found =
      is_band(worst)
          ? phrase("The field has %.3g times the power that the model predicts%s", ratio, place)
          : phrase("The residuals have %.3g times the variance that the model predicts%s", ratio,
                   place);
  const bool counts = model_.observations()[owners_[worst]].noise->is_counting();
  const auto [signal, signal_gain] = factors.signal();
  const auto [noise, noise_gain] = factors.noise();
  const bool only_here = !is_band(worst) && worst != first_of(owners_[worst]) &&
                         std::abs(std::log(ratio / overall.ratio())) > std::log(kToleratedRatio);
  const auto say = [&](Misfit misfit, const std::string& cause) {
    fit.misfit = misfit;
    fit.cause = found + ". " + cause;
  };
  if (only_here) {
    say(ratio > 1 ? Misfit::kNoiseTooSmall : Misfit::kNoiseTooLarge,
        counts ? "The counts scatter otherwise there: check the expected counts, and whether the "
                 "bias varies."
               : "The noise probably varies: give each datum its variance, or mask that region.");
  } else if (is_band(worst) && ratio < 1 && signal_gain > noise_gain &&
             largest_scales.ratio() > std::max(0.5, 2 * ratio)) {
    say(Misfit::kBeam,
        "Large scales fit, so a beam or a pixel window is probably missing from the "
        "response; if not, the spectrum falls too slowly.");
  } else if (signal_gain > noise_gain) {
    say(Misfit::kSpectrum,
        phrase("The spectrum%s is probably too %s%s: check its unit and that of %s, or let it be "
               "inferred.",
               counts ? " or the bias" : "", signal > 1 ? "low" : "high",
               signal > 0
                   ? phrase(", by a factor of about %.2g", std::max(signal, 1 / signal)).c_str()
                   : "",
               counts ? "the box" : "the data"));
  } else if (counts) {
    say(noise > 1 ? Misfit::kNoiseTooSmall : Misfit::kNoiseTooLarge,
        noise > 1 ? "The counts scatter more than Poisson's law allows, or the spectrum is too low "
                    "on small "
                    "scales. Check for weights and repeated rows, or use larger cells."
                  : "The counts scatter less than Poisson's law does. Check that they are not "
                    "smoothed or scaled.");
  } else {
    const double factor = std::sqrt(noise > 0 ? noise : overall.ratio());
    say(noise > 1 ? Misfit::kNoiseTooSmall : Misfit::kNoiseTooLarge,
        phrase("The noise is probably too %s: its standard deviation would fit at about %.2g times "
               "the given one. Check the variance and its unit.",
               noise > 1 ? "small" : "large", factor));
  }
}

Fit FitStatistics::judge(const std::vector<Comparison>& comparisons) const {
  const auto measured = [&](size_t i) {
    return comparisons[i].freedom >= kLeastFreedom && comparisons[i].expected > 0;
  };
  const bool any_counts = std::ranges::any_of(
      model_.observations(), [](const Observation& each) { return each.noise->is_counting(); });
  Fit fit;
  double tests = static_cast<double>(means_tried_);
  for (size_t i = 0; i < comparisons.size(); ++i) tests += measured(i) ? 1 : 0;
  const auto corrected = [=](double single) { return -std::expm1(tests * std::log1p(-single)); };

  size_t worst = comparisons.size();
  double worst_score = 0;
  for (size_t i = 0; i < comparisons.size(); ++i) {
    if (!measured(i)) continue;
    const Comparison& each = comparisons[i];
    const double p_value = corrected(chance(each));
    fit.p_value = std::min(fit.p_value, p_value);
    const double ratio = kindest_ratio(each);
    const bool counts =
        is_band(i) ? any_counts : model_.observations()[owners_[i]].noise->is_counting();
    const bool large = ratio < 1 / kToleratedRatio ||
                       !(ratio <= (counts ? kToleratedExcessOfCounts : kToleratedRatio));
    // Among those that fail, the largest misfit that is well measured tells most.
    const double score =
        std::abs(std::log(ratio + 1e-300)) * std::sqrt(std::min(each.freedom, 1e3));
    if (large && !(p_value >= kFalseAlarms) && !(score <= worst_score)) {
      worst = i;
      worst_score = score;
    }
  }
  Comparison all;
  for (const size_t first : firsts_) {
    all.found += comparisons[first].found;
    all.expected += comparisons[first].expected;
  }
  if (all.expected > 0) fit.residual_ratio = all.ratio();
  fit.band_wavenumbers = band_wavenumbers_;
  for (size_t band = 0; band < band_modes_.size(); ++band) {
    fit.band_ratios.push_back(measured(band) ? comparisons[band].ratio() : NAN);
  }

  // The causes that would also upset the variances come first.
  const auto mean = std::ranges::max_element(means_, {}, &MeanComparison::deviations);
  const double mean_p_value = mean == means_.end() ? 1 : corrected(two_sided(mean->deviations));
  fit.p_value = std::min(fit.p_value, mean_p_value);
  // A spectrum that is far too low makes every mean look significant.
  if (worst < comparisons.size()) explain_variances(comparisons, worst, fit);
  const double excess = worst < comparisons.size() && fit.misfit == Misfit::kSpectrum
                            ? std::max(typical_band_ratio(fit), 1.0)
                            : 1;
  if (mean != means_.end() &&
      corrected(two_sided(mean->deviations / std::sqrt(excess))) < kFalseAlarms) {
    fit.misfit = mean->kind;
    fit.cause =
        mean->kind == Misfit::kSelection
            ? phrase(
                  "The counts are %.0f%% %s the expected ones%s, which the spectrum cannot "
                  "explain. "
                  "The selection does not fit: check how the expected counts vary with distance "
                  "and over the sky.",
                  100 * std::abs(mean->level), mean->level > 0 ? "above" : "below",
                  mean->place.c_str())
            : phrase(
                  "The data%s have a mean that is %.3g from the prior's, and the spectrum has too "
                  "little "
                  "power at k = 0 for that. Subtract the mean, or add a constant to the templates.",
                  mean->place.c_str(), mean->level);
  } else if (!outliers_.empty()) {
    const Outliers& found = outliers_[0];
    fit.p_value =
        std::min(fit.p_value, static_cast<double>(model_.observations()[found.observation].size()) *
                                  two_sided(found.size));
    fit.misfit = Misfit::kOutliers;
    fit.cause = phrase(
        "There are %zu outliers among the data%s; the worst, at flat index %zu, is off by %.0f "
        "standard deviations. Mask them, or use StudentT noise in nonlinear_filter.",
        found.count, whose(found.observation).c_str(), found.worst, found.size);
  }
  return fit;
}

}  // namespace fieldwright
