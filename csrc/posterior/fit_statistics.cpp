#include "posterior/fit_statistics.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "base/errors.hpp"
#include "base/vectors.hpp"
#include "linear/whitening.hpp"
#include "responses/survey_operator.hpp"
#include "spaces/spectra.hpp"

namespace fieldwright {

namespace {

// A band ends once it has this many modes and spans this factor in k.
constexpr double kBandModes = 16;
constexpr double kBandWidth = 1.4;
// Below this share of the greatest variance, a mode is lost in the field's rounding.
constexpr double kFaintest = 1e-20;
constexpr size_t kStretches = 8;
constexpr size_t kTasks = 8;
// In deviations of the noise. Gaussian noise passes it once in 4e11 data.
constexpr double kOutlier = 7;
// Outliers matter once they make this share of χ², or one is this large.
constexpr double kOutlierShare = 0.1;
constexpr double kGrossOutlier = 20;
// Shells and patches of a survey may be off by this much in δ, as are real ones through what a
// linear model leaves out.
constexpr double kToleratedContrast = 0.25;
// An offset matters once it is this share of the data's variance.
constexpr double kToleratedOffset = 0.2;
// Each costs a transform, so only the worst regions are looked at.
constexpr size_t kMostSuspects = 4;
// Of the mean δ of a whole survey, roughly. It only ranks the regions.
constexpr double kSurveyVariance = 1e-3;

// Adds up what `body(begin, end, sums)` adds, in an order that does not depend on the threads.
void add_in_tasks(const Team& team, size_t size, View<double> sums,
                  FunctionRef<void(size_t, size_t, View<double>)> body) {
  std::vector<std::vector<double>> parts(kTasks);
  team.for_tasks(kTasks, [&](size_t task, size_t) {
    parts[task].assign(sums.size(), 0.0);
    body(task * size / kTasks, (task + 1) * size / kTasks, parts[task]);
  });
  if (team.rank() > 0) std::ranges::fill(sums, 0.0);  // the first rank's count for all
  for (const auto& part : parts) add_scaled(team, 1, part, sums);
  team.sum(sums);
}

Regions stretches_of(size_t number, const Observation& observation) {
  Regions regions{number, {}, std::vector<std::uint8_t>(observation.size())};
  const size_t size = observation.summary.size;
  const size_t length = std::max<size_t>(ceil_div(size, kStretches), 1);
  for (size_t first = 0; first < size; first += length)
    regions.names.push_back(phrase("data %zu to %zu", first, std::min(first + length, size) - 1));
  for (size_t i = 0; i < observation.size(); ++i)
    regions.labels[i] = static_cast<std::uint8_t>((observation.summary.first + i) / length);
  return regions;
}

}  // namespace

FitStatistics::FitStatistics(const Model& model, std::vector<Regions> regions)
    : model_(model),
      team_(model.team()),
      regions_(std::move(regions)),
      least_variance_(kFaintest * largest_value(team_, model.prior().variances())) {
  divide_modes();
  const auto& observations = model.observations();
  for (size_t number = 0; number < observations.size(); ++number) {
    if (std::ranges::count(regions_, number, &Regions::observation) == 0) {
      regions_.push_back(stretches_of(number, observations[number]));
    }
    firsts_.push_back(places_.size());
    places_.push_back(observations.size() > 1 ? phrase(" in observation %zu", number + 1) : "");
    owners_.push_back(number);
  }
  for (const Regions& each : regions_) {
    require(each.labels.size() == observations.at(each.observation).size() &&
                std::ranges::all_of(each.labels,
                                    [&](size_t label) {
                                      return label < each.names.size() || label == Regions::kNone;
                                    }),
            "each datum needs the label of a region");
    region_firsts_.push_back(places_.size());
    for (const std::string& name : each.names) {
      places_.push_back(" in " + name + whose(each.observation));
      owners_.push_back(each.observation);
    }
  }
}

std::string FitStatistics::whose(size_t observation) const {
  return model_.observations().size() > 1 ? phrase(" of observation %zu", observation + 1) : "";
}

bool FitStatistics::is_linear() const { return &model_.link() == &find_link("identity"); }

void FitStatistics::divide_modes() {
  const Space& space = model_.space();
  const auto k = space.wavenumbers();
  const std::vector<double> powers =
      shell_values(space, model_.prior().variances(), least_variance_);
  std::vector<double> counts(k.size());
  for (size_t shell = 0; shell < k.size(); ++shell)
    counts[shell] = powers[shell] > 0 ? space.multiplicities()[shell] : 0;
  for (size_t first = 0, last = 0; first < k.size(); first = last) {
    double modes = 0;
    double moment = 0;
    double power = 0;
    const size_t end = round_up(first + 1, space.component_shells());
    for (; last < end && (modes < kBandModes || k[last] < kBandWidth * k[first]); ++last) {
      modes += counts[last];
      moment += counts[last] * k[last];
      power += counts[last] * powers[last];
      shell_bands_.push_back(static_cast<std::uint32_t>(band_modes_.size()));
    }
    band_modes_.push_back(modes);
    band_variances_.push_back(power / static_cast<double>(space.whole_size()));
    band_wavenumbers_.push_back(modes > 0 ? moment / modes : k[first]);
    const char name = mode_letter(first / space.component_shells());
    places_.push_back(space.components() > 1
                          ? phrase(" in %c at ℓ from %.3g to %.3g", name, k[first], k[last - 1])
                          : phrase(" at k (or ℓ) from %.3g to %.3g", k[first], k[last - 1]));
    owners_.push_back(0);
  }
}

void FitStatistics::add_modes(ConstView<double> modes, bool whitened, ConstView<double> centre,
                              Sums& sums) const {
  const Space& space = model_.space();
  const auto variances = model_.prior().variances();
  const auto add = [&](size_t begin, size_t end, View<double> bands) {
    for (const ModeRun& run : space.runs().subspan(begin, end - begin)) {
      for (size_t i = 0, entry = run.first_entry; i < run.length; ++i, ++entry) {
        if (!(variances[entry] > least_variance_)) continue;
        const size_t mode = run.first_mode + i;
        const double value = modes[mode] / (whitened ? 1 : std::sqrt(variances[entry])) -
                             (centre.empty() ? 0 : centre[mode]);
        bands[shell_bands_[space.entry_shells()[entry]]] += value * value;
      }
    }
  };
  add_in_tasks(team_.for_size(modes.size()), space.runs().size(), {sums.data(), band_modes_.size()},
               add);
}

void FitStatistics::add_data(size_t observation, ConstView<double> values, bool squared,
                             Sums& sums) const {
  const auto add = [&](size_t begin, size_t end, View<double> part) {
    const auto term = [=](size_t i) { return squared ? values[i] * values[i] : values[i]; };
    part[first_of(observation)] += sum_range(begin, end, term);
    for (size_t number = 0; number < regions_.size(); ++number) {
      if (regions_[number].observation != observation) continue;
      const auto& labels = regions_[number].labels;
      for (size_t i = begin; i < end;) {
        const std::uint8_t label = labels[i];
        double sum = 0;
        for (; i < end && labels[i] == label; ++i) sum += term(i);
        if (label != Regions::kNone) part[region_firsts_[number] + label] += sum;
      }
    }
  };
  add_in_tasks(team_.for_size(values.size()), values.size(), sums, add);
}

void FitStatistics::note_residuals(size_t observation, ConstView<double> residuals) {
  const Observation& given = model_.observations()[observation];
  if (!given.noise->is_gaussian() || given.summary.observed == 0) return;
  const auto sum = [&](const auto& term) {
    return sum_each_index(team_, residuals.size(),
                          [=](size_t i) { return term(std::abs(residuals[i])); });
  };
  const auto observed = static_cast<double>(given.summary.observed);
  // The mean absolute residual is 0.8 deviations, and outliers move it little.
  const double limit =
      kOutlier * std::max(sum([](double size) { return size; }) / (0.8 * observed), 1.0);
  const double squares = sum([=](double size) { return size > limit ? size * size : 0; });
  if (squares == 0) return;
  const auto [least, most] = value_range(team_, residuals);
  const double worst = std::max(-least, most);
  if (squares < kOutlierShare * observed && worst < kGrossOutlier) return;
  const auto own = std::ranges::find(residuals, worst, [](double each) { return std::abs(each); });
  const size_t index = given.summary.first + static_cast<size_t>(own - residuals.begin());
  const double place = team_.min(own == residuals.end() ? HUGE_VAL : static_cast<double>(index));
  const double count = sum([=](double size) { return size > limit ? 1.0 : 0.0; });
  outliers_.push_back({observation, static_cast<size_t>(count),
                       static_cast<size_t>(std::isfinite(place) ? place : 0), worst});
}

// Of the sum of the predictions times these weights, for a field with the prior's covariance.
double FitStatistics::prior_variance(const Observation& observation, View<double> weights) const {
  const Space& space = model_.space();
  Buffer field(observation.instrument != nullptr ? space.field_size() : 0);
  if (observation.instrument != nullptr)
    observation.instrument->apply_adjoint(team_, weights, field);
  Buffer modes(space.mode_count());
  space.make_transform(team_)->adjoint(field.empty() ? weights : field, modes);
  if (observation.filter != nullptr) observation.filter->apply(team_, modes, modes, true);
  model_.prior().correlations().apply_transposed(space, team_, modes);
  space.for_each_mode(team_, [&, table = model_.prior().variances()](size_t mode, size_t entry) {
    modes[mode] *= std::sqrt(table[entry]);
  });
  const Bias& bias = observation.bias;
  const double slope = bias.kind == Bias::Kind::kPowerLaw ? bias.exponent
                       : bias.kind == Bias::Kind::kFiltered
                           ? bias.factor * std::ranges::max(bias.gains)
                           : bias.factor;
  return slope * slope * dot(team_, modes, modes);
}

void FitStatistics::note_counts(size_t number) {
  const Observation& observation = model_.observations()[number];
  Buffer values(observation.size());
  const auto sum_up = [&](const auto& term) {
    for_chunks(team_, values.size(), [&](size_t first, size_t count) {
      const ObservedChunk data(observation, first, count);
      Chunk background{};
      observation.add_background(first, data, background.data());
      for (size_t i = 0; i < count; ++i)
        values[first + i] = term(data.value[i], data.scale[i], background[i]);
    });
    Sums sums = zeros();
    add_data(number, values, false, sums);
    return sums;
  };
  const Sums counts = sum_up([](double count, double, double) { return count; });
  const Sums backgrounds =
      !team_.any(!observation.background.empty())
          ? zeros()
          : sum_up([](double, double scale, double rate) { return scale * rate; });
  const Sums cells = sum_up([](double, double scale, double) { return scale > 0 ? 1.0 : 0.0; });
  const Sums expected = sum_up([](double, double scale, double) { return scale; });

  struct Suspect {
    size_t statistic;
    double contrast;
    double shot_variance;
    double size() const {
      // A lognormal field's tail is longer above than below.
      return contrast > 0 ? std::log1p(contrast) : -contrast;
    }
  };
  std::vector<Suspect> suspects;
  for (size_t i = first_of(number); i < counts.size(); ++i) {
    if (!(expected[i] > 0)) continue;
    ++means_tried_;
    const double contrast = (counts[i] - backgrounds[i]) / expected[i] - 1;
    const double shot = (expected[i] + backgrounds[i]) / (expected[i] * expected[i]);
    if (std::abs(contrast) > kToleratedContrast && contrast * contrast > 9 * shot) {
      suspects.push_back({i, contrast, shot});
    }
  }
  // Until the prior's variance is known, it is taken to fall with the region's volume.
  std::ranges::sort(suspects, std::greater(), [&](const Suspect& each) {
    const double clustering = kSurveyVariance * cells[first_of(number)] / cells[each.statistic];
    return each.size() / std::sqrt(each.shot_variance + clustering);
  });
  Buffer weights(suspects.empty() ? 0 : values.size());
  for (const Suspect& suspect :
       ConstView<Suspect>(suspects).first(std::min(suspects.size(), kMostSuspects))) {
    const size_t statistic = suspect.statistic;
    const auto after = std::ranges::upper_bound(region_firsts_, statistic);
    const auto set = static_cast<size_t>(after - region_firsts_.begin());
    for_each_index(team_, values.size(), [&](size_t i) {
      const bool inside =
          set == 0 || regions_[set - 1].labels[i] == statistic - region_firsts_[set - 1];
      weights[i] = inside ? values[i] / expected[statistic] : 0;
    });
    const double variance = suspect.shot_variance + prior_variance(observation, weights);
    means_.push_back({Misfit::kSelection, places_[statistic], suspect.contrast,
                      suspect.size() / std::sqrt(variance)});
  }
}

void FitStatistics::note_level(size_t number) {
  const Observation& observation = model_.observations()[number];
  const double mean = model_.prior().mean()[0];
  Buffer weights(observation.size());
  // Polarisation has no mean.
  const Space& space = model_.space();
  const size_t levelled = space.components() > 1 ? space.cells() : weights.size();
  if (space.has_spin(0) || (space.components() > 1 && observation.instrument != nullptr)) return;
  const auto weighted_sum = [&](const auto& term) {
    return sum_chunks(team_, weights.size(), [&](size_t first, size_t count) {
      const ObservedChunk data(observation, first, count);
      return sum_range(0, count, [&](size_t i) {
        weights[first + i] = data.scale[i] > 0 && first + i < levelled ? 1 / data.scale[i] : 0;
        return weights[first + i] * term(data.value[i] - observation.bias.factor * mean);
      });
    });
  };
  const double total = weighted_sum([](double) { return 1.0; });
  if (total == 0) return;
  const double level = weighted_sum([](double value) { return value; }) / total;
  const double square = weighted_sum([](double value) { return value * value; }) / total;
  ++means_tried_;
  if (level * level < kToleratedOffset * square) return;
  const double variance = 1 / total + prior_variance(observation, weights) / (total * total);
  means_.push_back(
      {Misfit::kMean, places_[first_of(number)], level, std::abs(level) / std::sqrt(variance)});
}

void FitStatistics::note_means() {
  for (size_t number = 0; number < model_.observations().size(); ++number) {
    const Observation& observation = model_.observations()[number];
    if (observation.summary.observed == 0 || observation.has_templates() ||
        observation.bias.kind == Bias::Kind::kFunction) {
      continue;
    }
    const bool in_cells = observation.filter == nullptr && keeps_cells(observation.instrument);
    if (observation.noise->is_counting()) {
      if (in_cells && model_.field() != Field::kValue) note_counts(number);
    } else if (is_linear() && observation.bias.is_linear() && !observation.is_correlated() &&
               (model_.prior().mean()[0] == 0 ||
                (in_cells && observation.bias.kind == Bias::Kind::kLinear))) {
      note_level(number);
    }
  }
}

}  // namespace fieldwright
