#include "posterior/despeckle.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "base/errors.hpp"
#include "base/random.hpp"
#include "base/vectors.hpp"
#include "posterior/local_variance.hpp"
#include "posterior/shrinkage.hpp"
#include "spaces/spectra.hpp"
#include "spaces/sphere.hpp"

namespace fieldwright {

namespace {

// A cell stays within about this many deviations of its own draws (Efron & Morris 1971).
constexpr double kMostDeviations = 3.5;

// Where neighbours fix a cell this well, a smooth field is known further into a gap than the first
// guess has it, by factors that two or three draws cannot be relied on to show. Cells without data
// then stay under this many times their own mean square, as twenty draws make all cells do.
constexpr double kPreciseNeighbours = 1e-3;
constexpr double kMostInGap = 4.5;

// The explained part is smooth, so that averaging cells does less for its noise. It counts as this
// much noisier than it is in one cell.
constexpr double kExplainedNoise = 3;

// Where the explained part gives the variance with less relative noise than this, it is not
// smoothed.
constexpr double kSlightNoise = 0.01;

// The first guess errs in proportion to what the data explain, until that is this share.
constexpr double kFullyUncertain = 1.0 / 3;
constexpr double kLeastUncertain = 0.02;

// Classes are even in log(c / (1 − c)), up to where this share of the variance is explained. Their
// number is the root of the cells over the next constant.
constexpr double kLeastExplained = 1e-3;
constexpr double kCellsOfOneClass = 24;

constexpr double kTiny = 1e-150;

// The distribution of χ² over its degrees of freedom.
struct MeanSquare {
  explicit MeanSquare(double freedom) {
    double x = freedom / 2;  // the digamma and trigamma functions, by recurrence and series
    log_mean = -std::log(x);
    while (x < 6) {
      log_mean -= 1 / x;
      log_variance += 1 / (x * x);
      ++x;
    }
    log_mean += std::log(x) - 1 / (2 * x) - 1 / (12 * x * x);
    log_variance += 1 / x + 1 / (2 * x * x) + 1 / (6 * x * x * x);
    // Chernoff's bound: y − 1 − log y = deviations² / freedom, by Newton's method in log y.
    const double level = kMostDeviations * kMostDeviations / freedom;
    const auto root = [=](double u) {
      for (int step = 0; step < 60; ++step) u -= (std::expm1(u) - u - level) / std::expm1(u);
      return std::exp(u);
    };
    least = root(-1 - level);
    most = root(1 + std::log1p(level));
  }

  double log_mean = 0;
  double log_variance = 0;
  double least = 0;
  double most = 0;
};

// Sums of squares as means, in units of the prior's variance.
class Means {
 public:
  Means(const SquareSums<const double>& sums, size_t count, double unit)
      : sums_(sums),
        scale_(1 / (static_cast<double>(count) * unit)),
        surplus_(static_cast<double>(count % 2) / static_cast<double>(count)),
        noise_scale_(count > 1 ? scale_ / std::sqrt(1 - surplus_ * surplus_) : 0) {}

  bool empty() const { return sums_.plain.empty(); }
  double mean(size_t i) const { return scale_ * sums_.plain[i]; }

  // Of mean zero, and with the covariance that the mean has.
  double noise(size_t i) const {
    return noise_scale_ * (sums_.alternating[i] - surplus_ * sums_.plain[i]);
  }

 private:
  SquareSums<const double> sums_;
  double scale_;
  double surplus_;
  double noise_scale_;
};

// The estimate, in units of the prior's variance, on its way from the first guess.
class Despeckler {
 public:
  Despeckler(const Space& space, const DrawSums& sums, double unit, const Team& team,
             View<double> estimate)
      : team_(team),
        cells_(static_cast<double>(space.whole_size())),
        count_(static_cast<double>(sums.count)),
        chi_(count_),
        draws_(sums.fluctuations, sums.count, unit),
        explained_(sums.explained, sums.count, unit),
        estimate_(estimate),
        fit_(space, team) {}

  // Where the coverage is exact, only c is in doubt.
  void classify_by_guess(ConstView<float> without_own, const Coverage& coverage) {
    const ConstView<double> weights = coverage.weights;
    extrapolates_ =
        coverage.exact &&
        team_.any(std::ranges::any_of(without_own, [](float c) { return c < kPreciseNeighbours; }));
    classify([&](size_t i) { return coverage.exact ? without_own[i] : estimate_[i]; }, 0);
    each([&](size_t i) {
      if (!weights.empty() && weights[i] > 0) fit_.places[i] += kHalfOfClasses;
      fit_.gains[i] = 1;
      if (!coverage.exact) return;
      const double c = without_own[i];
      const double doubt =
          std::clamp((1 - c) / kFullyUncertain + kLeastUncertain, kLeastUncertain, 1.0);
      fit_.gains[i] = narrowed(estimate_[i] / c * doubt);
    });
  }

  // Wide classes, which the estimate's own noise cannot sort.
  void classify_by_estimate() {
    classify([&](size_t i) { return estimate_[i]; }, 1);
  }

  // Logarithms find each cell's order of magnitude, however wrong the guess is.
  void fit_logarithms(FunctionRef<void(Shrinkage&)> steps) {
    const auto misfit = [&](size_t i) {
      return std::log((draws_.mean(i) + kTiny) / (estimate_[i] + kTiny)) - chi_.log_mean;
    };
    const double scale = std::sqrt(chi_.log_variance * (count_ + 2) / 2);
    each([&](size_t i) {
      fit_.left[i] = static_cast<float>(misfit(i));
      fit_.noise[i] = static_cast<float>(scale * draws_.noise(i) / (draws_.mean(i) + kTiny));
    });
    steps(fit_);
    fit_.take_cells(chi_.log_mean);  // all of which would leave the plain mean square
    each([&](size_t i) {
      estimate_[i] = (draws_.mean(i) + kTiny) * std::exp(-chi_.log_mean - fit_.left[i]);
    });
  }

  // Squares are more efficient, and the prior's variance less the explained part is a second
  // estimate, which is the better one far from the data.
  void fit_squares(FunctionRef<void(Shrinkage&)> steps) {
    const auto measure = [&](size_t i) {
      const double own = std::min(estimate_[i], 1.0);
      std::pair found{draws_.mean(i), draws_.noise(i)};
      if (explained_.empty()) return found;
      const double share = own * own / (own * own + kExplainedNoise * (1 - own) * (1 - own));
      found.first += share * (1 - explained_.mean(i) - found.first);
      found.second -= share * (explained_.noise(i) + found.second);
      return found;
    };
    each([&](size_t i) {
      estimate_[i] = std::max(estimate_[i], draws_.mean(i) / (100 * chi_.most) + kTiny);
      const auto [value, noise] = measure(i);
      fit_.left[i] = static_cast<float>(value / estimate_[i] - 1);
      fit_.noise[i] = static_cast<float>(noise / estimate_[i]);
    });
    steps(fit_);
    each([&](size_t i) {
      estimate_[i] = std::max(measure(i).first - fit_.left[i] * estimate_[i], estimate_[i] / 4);
    });
  }

  void finish(double unit, bool under_prior) {
    const double scatter = std::sqrt(2 / count_);
    each([&](size_t i) {
      const double own = draws_.mean(i);
      double value = estimate_[i];
      if (!explained_.empty()) {
        const double left = 1 - explained_.mean(i);
        const double noise = explained_.mean(i) * scatter * (1 + scatter);
        const double slight = kSlightNoise * value;
        value += (left - value) * slight * slight / (slight * slight + noise * noise + kTiny);
      }
      const bool in_gap = extrapolates_ && fit_.places[i] < kHalfOfClasses;
      value = std::clamp(value, own / chi_.most,
                         own / (in_gap ? std::max(chi_.least, 1 / kMostInGap) : chi_.least));
      estimate_[i] = unit * (under_prior ? std::min(value, 1.0) : value);
    });
  }

 private:
  static constexpr float kHalfOfClasses = Shrinkage::kMostClasses / 2.0F;

  template <typename Body>
  void each(const Body& body) const {
    team_.for_blocks(estimate_.size(), [&](size_t begin, size_t end) {
      for (size_t i = begin; i < end; ++i) body(i);
    });
  }

  template <typename Variance>
  void classify(const Variance& variance, double least_width) {
    each([&](size_t i) {
      const double c = variance(i) + kTiny;
      fit_.places[i] = static_cast<float>(std::log(c / std::max(1 - c, kLeastExplained * c)));
    });
    const auto own = fit_.places.empty() ? std::ranges::minmax_result<float>{HUGE_VALF, -HUGE_VALF}
                                         : std::ranges::minmax(fit_.places);
    const auto least = static_cast<float>(team_.min(own.min));
    const auto most = static_cast<float>(team_.max(own.max));
    const double classes =
        std::clamp(std::floor(std::sqrt(cells_ / kCellsOfOneClass)), 1.0, kHalfOfClasses - 1.0);
    const double width = std::max((1.001 * (most - least) + 1e-3) / classes, least_width);
    each([&, first = least](size_t i) {
      fit_.places[i] = static_cast<float>((fit_.places[i] - first) / width);
    });
  }

  Team team_;
  double cells_;
  double count_;
  MeanSquare chi_;
  Means draws_;
  Means explained_;
  View<double> estimate_;
  Shrinkage fit_;
  bool extrapolates_ = false;
};

// Q and U each have the variance of a scalar field with the mean of E's and B's spectra.
void despeckle_components(const Sphere& sphere, ConstView<double> spectra, const Coverage& coverage,
                          const DrawSums& sums, const Team& team, View<double> variance) {
  const size_t degrees = sphere.component_shells();
  for (size_t component = 0; component < sphere.components(); ++component) {
    const auto part = [&](auto all) {
      const size_t size = all.size() / sphere.components();
      return all.subspan(component * size, size);
    };
    const auto copied = [&](ConstView<double> all) {
      Buffer own(part(all).size());
      copy(team, part(all), own);
      return own;
    };
    const Buffer table = make_table(sphere.scalar(), team, [&](size_t l) {
      if (!sphere.has_spin(component)) return spectra[l];
      const size_t of_e = (sphere.components() - 2) * degrees + l;
      return l < 2 ? 0 : (spectra[of_e] + spectra[of_e + degrees]) / 2;
    });
    Coverage own{copied(coverage.weights), copied(coverage.squared_gains), false};
    if (std::ranges::all_of(own.weights, [](double weight) { return weight == 0; })) own = {};
    despeckle(sphere.scalar(), table, std::move(own),
              {sums.count,
               {part(sums.fluctuations.plain), part(sums.fluctuations.alternating)},
               {part(sums.explained.plain), part(sums.explained.alternating)}},
              team, part(variance));
  }
}

}  // namespace

void add_squares(ConstView<double> field, std::uint64_t draw, SquareSums<double> sums,
                 const Team& team) {
  require(sums.plain.size() == field.size() && sums.alternating.size() == field.size(),
          "each cell needs one sum");
  for_each_index(team, field.size(), [=, sign = draw % 2 == 0 ? 1.0 : -1.0](size_t i) {
    sums.plain[i] += field[i] * field[i];
    sums.alternating[i] += sign * field[i] * field[i];
  });
}

void add_explained_squares(const Space& space, ConstView<double> variances,
                           ConstView<double> fluctuation, std::uint64_t seed, std::uint64_t draw,
                           SquareSums<double> sums, const Team& team,
                           const Correlations& correlations) {
  require(
      fluctuation.size() == space.field_size() && variances.size() == space.entry_shells().size(),
      "the draw or the prior has the wrong size for its space");
  Buffer modes(space.mode_count());
  Buffer field(space.field_size());
  RandomStream{seed, Purpose::kMockSignal, draw}.normal(team, space.mode_layout(false), modes);
  space.for_each_mode(team, [=, each = modes.data()](size_t mode, size_t entry) {
    each[mode] *= std::sqrt(variances[entry]);
  });
  correlations.apply(space, team, modes);
  space.make_transform(team)->synthesize(modes, field);
  add_scaled(team, -1, fluctuation, field);
  add_squares(field, draw, sums, team);
}

void despeckle(const Space& space, ConstView<double> variances, Coverage coverage,
               const DrawSums& sums, const Team& team, View<double> variance,
               const Correlations& correlations) {
  const size_t cells = space.field_size();
  const auto fits = [=](const SquareSums<const double>& each) {
    return each.plain.size() == cells && each.alternating.size() == cells;
  };
  require(sums.count > 0 && variance.size() == cells && fits(sums.fluctuations) &&
              (sums.explained.plain.empty() || fits(sums.explained)) &&
              variances.size() == space.entry_shells().size() &&
              (coverage.weights.empty() || coverage.weights.size() == cells),
          "each cell needs its sums of squares");
  if (const auto* sphere = dynamic_cast<const Sphere*>(&space);
      space.components() > 1 && sphere != nullptr) {
    const auto spectra = correlations.spectra(space, shell_values(space, variances));
    return despeckle_components(*sphere, spectra, coverage, sums, team, variance);
  }
  const double unit = table_variance(space, variances);
  const ConstView<double> squares = sums.fluctuations.plain;
  const bool exact = coverage.exact;
  // One draw tells nothing of its own noise; and a solve that failed may have left anything.
  const double total = sum_each_index(team, cells, [=](size_t i) { return squares[i]; });
  if (!(unit > 0 && total > 0 && std::isfinite(total)) || (sums.count == 1 && !exact)) {
    for_each_index(team, cells, [=, count = static_cast<double>(sums.count)](size_t i) {
      variance[i] = squares[i] / count;
    });
    return;
  }

  LocalVariance guess;
  if (!team.any(!coverage.weights.empty())) {
    fill(team, variance, 1);
  } else {
    guess = local_variance(space, variances, coverage, team);
    copy(team, std::exchange(guess.variance, {}), variance);
  }
  Despeckler despeckler(space, sums, unit, team, variance);
  despeckler.classify_by_guess(guess.without_own, coverage);
  guess.without_own = {};
  coverage = {};
  if (sums.count > 1) {
    // An exact coverage leaves only gross errors to the logarithms, and the rest to the squares.
    const auto fine_steps = [&](Shrinkage& fit) {
      fit.take_classes({});
      if (guess.imbalance.exists()) fit.take_classes(guess.imbalance);
    };
    despeckler.fit_logarithms([&](Shrinkage& fit) {
      fit.take_classes({});
      fit.take_classes({});
      if (!exact) {
        fine_steps(fit);
        fit.take_scales();
      }
    });
    if (!exact) despeckler.classify_by_estimate();
    despeckler.fit_squares([&](Shrinkage& fit) {
      if (exact) fine_steps(fit);
      fit.take_scales();
      fit.take_cells();
    });
  }
  despeckler.finish(unit, exact || !sums.explained.plain.empty());
}

}  // namespace fieldwright
