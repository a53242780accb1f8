// The likely cause of a misfit, and its remedy.

#include <algorithm>
#include <cmath>

#include "base/errors.hpp"
#include "posterior/fit_statistics.hpp"

namespace fieldwright {

namespace {

// The shares are approximate, so no ratio is predicted better than to 10%.
constexpr double kPredictionVariance = 0.01;
// Factors are tried in steps of 5%, over this many decades each way.
constexpr int kStepsInDecade = 50;
constexpr int kDecades = 30;
// A region stands out from the rest by this factor.
constexpr double kLocalRatio = 1.5;
// Residuals below this share of their prediction show data with next to no noise.
constexpr double kNoiseless = 0.03;
// A beam must explain the bands this much better than a plain factor, which is simpler.
constexpr double kBeamPenalty = 1;

struct Explanation {
  double value = 1;
  double cost = HUGE_VAL;
};

// How well a change of the model would predict the ratios of all bands and of the residuals.
class Explanations {
 public:
  Explanations(ConstView<Comparison> bands, ConstView<double> wavenumbers,
               const Comparison& residuals)
      : bands_(bands), wavenumbers_(wavenumbers), residuals_(residuals) {}

  Explanation noise() const {
    return best([&](double factor) { return cost([](size_t) { return 1.0; }, factor); });
  }

  // Of the bands from `first` to before `end`.
  Explanation spectrum(size_t first, size_t end) const {
    return best([&](double factor) {
      return cost([=](size_t band) { return band >= first && band < end ? factor : 1; }, 1);
    });
  }

  // A Gaussian one, by its variance.
  Explanation beam() const {
    return best([&](double variance) {
      return kBeamPenalty +
             cost(
                 [&](size_t band) {
                   return std::exp(-variance * wavenumbers_[band] * wavenumbers_[band]);
                 },
                 1);
    });
  }

 private:
  template <typename Cost>
  static Explanation best(const Cost& cost_of) {
    Explanation found;
    // From 1 outwards, so that a factor which is only bounded stays at its bound.
    for (int step = 0; step <= kDecades * kStepsInDecade; ++step) {
      for (const int sign : {1, -1}) {
        const double value = std::pow(10.0, sign * step / double{kStepsInDecade});
        if (const double cost = cost_of(value); cost < found.cost - 1e-3) found = {value, cost};
      }
    }
    return found;
  }

  // With Cauchy's heavy tails, since no change may explain all.
  static double cost_of_one(const Comparison& each, double signal, double noise) {
    const double predicted = each.share * signal + (1 - each.share) * noise;
    const double miss = std::log((each.ratio() + 1e-300) / (predicted + 1e-300));
    const double doubt = (each.slack * each.slack + each.scatter) / (each.expected * each.expected);
    return std::log1p(miss * miss /
                      (2 / std::max(each.freedom, 4.0) + doubt + kPredictionVariance));
  }

  template <typename Factor>
  double cost(const Factor& signal_at, double noise) const {
    double total = 0;
    double weights = 0;
    double weighted = 0;
    for (size_t band = 0; band < bands_.size(); ++band) {
      const Comparison& each = bands_[band];
      if (!(each.expected > 0)) continue;
      const double signal = signal_at(band);
      total += cost_of_one(each, signal, noise);
      weights += (1 - each.share) * each.expected;
      weighted += (1 - each.share) * each.expected * signal;
    }
    if (!(residuals_.expected > 0)) return total;
    return total + cost_of_one(residuals_, weights > 0 ? weighted / weights : 1, noise);
  }

  ConstView<Comparison> bands_;
  ConstView<double> wavenumbers_;
  Comparison residuals_;
};

std::string remedy_for_noise(double factor, bool counts) {
  if (counts) {
    return factor > 1
               ? "The counts scatter more than Poisson's law allows, or the spectrum is too "
                 "low on small scales. Check for weights and repeated rows, or use larger cells."
               : "The counts scatter less than Poisson's law does. Check that they are not "
                 "smoothed or scaled.";
  }
  if (factor < kNoiseless) {
    return "The noise is far too large, so std is too wide. Check the variance and its unit. Data "
           "that were smoothed or band-limited have no white noise left: add noise of the given "
           "variance to them, or leave out the finest scales.";
  }
  return phrase(
      "The noise is probably too %s: its standard deviation would fit at about %.2g times the "
      "given "
      "one. Check the variance and its unit.",
      factor > 1 ? "small" : "large", std::sqrt(factor));
}

}  // namespace

void FitStatistics::explain_variances(ConstView<Comparison> comparisons, size_t worst,
                                      Fit& fit) const {
  const bool pooled = worst == places_.size();
  const bool of_power = pooled || is_band(worst);
  const bool counts = has_counts(worst);
  const Comparison& failed = comparisons[worst];
  const auto say = [&](Misfit misfit, const std::string& cause) {
    fit.misfit = misfit;
    fit.cause = phrase("%s %.3g times the %s that the model predicts%s. ",
                       of_power ? "The field has" : "The residuals have", failed.ratio(),
                       of_power ? "power" : "variance", pooled ? "" : places_[worst].c_str()) +
                cause;
  };
  const auto of_noise = [](double factor) {
    return factor > 1 ? Misfit::kNoiseTooSmall : Misfit::kNoiseTooLarge;
  };
  const auto stands_out = [&](double ratio, double rest) {
    return std::abs(std::log(ratio / rest)) > std::log(kLocalRatio);
  };
  const Comparison residuals = all_residuals(comparisons);
  if (!of_power) {
    const Comparison& own = comparisons[first_of(owners_[worst])];
    // A region may raise the overall ratio, but not the median of the regions.
    std::vector<double> ratios;
    for (size_t i = region_firsts_[0]; i < places_.size(); ++i) {
      if (owners_[i] == owners_[worst] && comparisons[i].expected > 0)
        ratios.push_back(comparisons[i].ratio());
    }
    std::ranges::sort(ratios);
    const double usual = ratios.empty() ? own.ratio() : ratios[ratios.size() / 2];
    // Four of its own deviations, or else the worst of many regions would always stand out.
    const bool significant =
        std::abs(std::log(failed.ratio() / usual)) > 4 * std::sqrt(2 / failed.freedom);
    if (&failed != &own && significant && stands_out(failed.ratio(), usual)) {
      return say(of_noise(failed.ratio() / usual),
                 counts ? "The counts scatter otherwise there than elsewhere: check the expected "
                          "counts, and whether the bias varies."
                        : "The noise, or else the field's roughness, differs there from the rest: "
                          "give each datum its own variance, or mask that region.");
    }
    const auto others_fit = [&](size_t first) {
      const Comparison& other = comparisons[first];
      return other.freedom > 30 && stands_out(own.ratio(), other.ratio()) &&
             !stands_out(other.ratio(), 1);
    };
    if (own.share < 0.25 && std::ranges::any_of(firsts_, others_fit)) {
      return say(of_noise(own.ratio()), remedy_for_noise(own.ratio(), counts));
    }
  }

  const Explanations explanations(comparisons.first(band_modes_.size()), band_wavenumbers_,
                                  residuals);
  const Explanation noise = explanations.noise();
  Explanation spectrum = explanations.spectrum(0, band_modes_.size());
  std::string subject = counts ? " or the bias" : "";
  const Space& space = model_.space();
  for (size_t part = 0; space.components() > 1 && part < space.components(); ++part) {
    const size_t shells = space.component_shells();
    const Explanation own = explanations.spectrum(shell_bands_[part * shells],
                                                  shell_bands_[(part + 1) * shells - 1] + 1);
    if (!(own.cost < spectrum.cost)) continue;
    spectrum = own;
    subject = phrase(" of %c", mode_letter(part));
  }
  const Explanation beam = explanations.beam();
  if (failed.ratio() < 1 && beam.cost < std::min(noise.cost, spectrum.cost)) {
    say(Misfit::kBeam,
        "Large scales fit, so a beam or a pixel window is probably missing from the response; if "
        "not, the spectrum falls too slowly.");
  } else if (spectrum.cost < noise.cost) {
    const bool low = spectrum.value > 1;
    say(Misfit::kSpectrum,
        phrase("The spectrum%s is probably too %s, by a factor of about %.2g in power. Check its "
               "unit and that of %s, or let it be inferred.",
               subject.c_str(), low ? "low" : "high", low ? spectrum.value : 1 / spectrum.value,
               counts ? "the box" : "the data"));
  } else {
    const double factor = noise.value != 1 ? noise.value : failed.ratio();
    say(of_noise(factor), remedy_for_noise(factor, counts));
  }
}

void FitStatistics::explain_mean(const MeanComparison& mean, Fit& fit) const {
  fit.misfit = mean.kind;
  fit.cause =
      mean.kind == Misfit::kSelection
          ? phrase(
                "The counts are %.0f%% %s the expected ones%s, which the spectrum cannot explain. "
                "The selection does not fit: check how the expected counts vary with distance "
                "and over the sky.",
                100 * std::abs(mean.level), mean.level > 0 ? "above" : "below", mean.place.c_str())
          : phrase(
                "The data%s have a mean that is %.3g from the prior's, and the spectrum has too "
                "little power at k = 0 for that. Subtract the mean, or add a constant to the "
                "templates.",
                mean.place.c_str(), mean.level);
}

void FitStatistics::explain_outliers(Fit& fit) const {
  const Outliers& found = outliers_[0];
  fit.misfit = Misfit::kOutliers;
  fit.cause = phrase(
      "The data%s have outliers, %zu in all; the worst, at flat index %zu, is off by %.3g standard "
      "deviations. Mask them, or use StudentT noise in nonlinear_filter.",
      whose(found.observation).c_str(), found.count, found.worst, found.size);
}

}  // namespace fieldwright
