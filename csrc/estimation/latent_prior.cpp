#include "estimation/latent_prior.hpp"

#include <algorithm>

#include "base/errors.hpp"
#include "estimation/gain_stages.hpp"
#include "estimation/level_anchor.hpp"
#include "estimation/log_power_prior.hpp"
#include "estimation/variants.hpp"
#include "posterior/likelihood.hpp"
#include "spaces/sphere.hpp"

namespace fieldwright {

namespace {

constexpr size_t kProbes = 2;

// An unknown mean has a Gaussian prior this many times as wide as the field's guessed scatter.
constexpr double kMeanWidth = 3;

// A level of this many times the scatter is taken out, since as a mode it would swamp the others.
constexpr double kDistantLevel = 1e3;
constexpr double kLevelWidth = 30;

// For the exponential: the widest scatter to start from, and the narrowest prior of the mean.
constexpr double kLogScatter = 1;
constexpr double kLogMeanWidth = 2;

// In units of the lowest k. Below this, the plain guess is within two steps of a flattened one.
constexpr double kDistantKnee = 20;

// Below these shares of the greatest power and of the first guess, float64 cannot follow a band.
constexpr double kDepth = 1e-26;
constexpr double kDepthBelowGuess = 1e-40;

// Of its band's power, for a shell that no datum can see. It is not zero, since modes are whitened.
constexpr double kUnseenShare = 1e-16;

// Behind a link, a level that the data miss is this many times the field's scatter, as the shift of
// a lognormal convergence is. That scatter is at least this share of the data's.
constexpr double kUnseenLevel = 2.5;
constexpr double kLeastExcess = 0.1;

double volume(const Space& space) {
  const size_t cells = space.whole_size() / space.components();
  return space.cell_volume() * static_cast<double>(cells);
}

// A variance of 1, of which an octave holds a share that goes as k to the power `tilt`.
Values unit_power(const Bands& bands, double tilt) {
  const Values& modes = bands.modes();
  Values power(bands.size());
  const double least = bands.size() > 1 ? modes[0] + modes[1] / 2 : 0;
  for (size_t component = 0; component < bands.space().components(); ++component) {
    const auto [second, end] = bands.of_component(component);
    const size_t first = component == 0 ? 0 : second;
    double below = 0;
    double variance = 0;
    for (size_t band = first; band < end; below += modes[band++]) {
      power[band] = 1 / std::max(below + modes[band] / 2, least);
      if (band > second) power[band] *= std::pow(bands.k()[band] / bands.k()[second], tilt);
      variance += power[band] * modes[band];
    }
    for (size_t band = first; band < end; ++band) power[band] *= volume(bands.space()) / variance;
  }
  return power;
}

// Temperature and polarisation differ by orders of magnitude. Each gets the variance at which a
// probe gives its cells a gradient as large as the data do.
Values component_variances(const Bands& bands, Likelihood& likelihood, const Values& amplitudes,
                           ConstView<double> gradient, double usual) {
  const Space& space = bands.space();
  const Team& team = likelihood.model().team();
  Buffer modes(space.mode_count());
  Buffer probe(space.field_size());
  Buffer image(space.field_size());
  RandomStream{0, Purpose::kMockSignal, 0}.normal(team, modes);
  bands.combine(team, amplitudes, modes, amplitudes, {});
  space.make_transform(team)->synthesize(modes, probe);
  likelihood.apply_fisher(probe, image);
  Values variances;
  for (size_t component = 0; component < space.components(); ++component) {
    const bool spin = space.has_spin(component);
    const auto square = [&](ConstView<double> field) {
      const auto own = spin ? field.last(2 * space.cells()) : field.first(space.cells());
      return dot(team, own, own);
    };
    const double variance = square(gradient) / square(image) / usual;
    variances.push_back(std::isnormal(variance) ? variance : 1);
  }
  return variances;
}

// The χ² of a field of unit variance.
double unit_response(const Bands& bands, Likelihood& likelihood, const ModeFilter* beam,
                     const Values& amplitudes) {
  const Space& space = bands.space();
  const Team& team = likelihood.model().team();
  const auto transform = space.make_transform(team);
  Buffer modes(space.mode_count());
  Buffer probe(space.field_size());
  Buffer image(space.field_size());
  double response = 0;
  for (size_t number = 0; number < kProbes; ++number) {
    RandomStream{0, Purpose::kMockSignal, number}.normal(team, space.mode_layout(false), modes);
    for_each_index(team, modes.size(), [&](size_t i) { modes[i] = modes[i] < 0 ? -1 : 1; });
    bands.combine(team, amplitudes, modes, amplitudes, {});
    if (beam != nullptr) beam->apply(team, modes, modes, false);
    transform->synthesize(modes, probe);
    likelihood.apply_fisher(probe, image);
    response += dot(team, probe, image) / kProbes;
  }
  return response;
}

// A likelihood sees pixels, and on the sphere a beam on those costs up to a hundred transforms. So
// one that all observations share is taken off them, and returned.
const ModeFilter* take_off_beam(const Space& space, std::vector<Observation>& observations) {
  const ModeFilter* beam = observations.front().filter;
  const auto shares = [=](const Observation& each) {
    return each.filter == beam && each.offset == 0;
  };
  if (dynamic_cast<const Sphere*>(&space) == nullptr || space.components() > 1 ||
      !std::ranges::all_of(observations, shares))
    return nullptr;
  for (Observation& observation : observations) observation.filter = nullptr;
  return beam;
}

double gain_of_level(const ModeFilter* beam, const Team& team) {
  if (beam == nullptr) return 1;
  Buffer modes(beam->space().mode_count());
  fill(team, modes, 1);
  beam->apply(team, modes, modes, false);
  return modes[0];
}

// From the likelihood's gradient at the level, whose noise has this variance in each mode. Only
// data in single cells show the field's scales so plainly.
double median_wavenumber(const Bands& bands, const Model& model, ConstView<double> gradient,
                         double noise) {
  if (!std::ranges::all_of(model.observations(), &Observation::is_cellwise)) return 0;
  Buffer modes(model.space().mode_count());
  model.space().make_transform(model.team())->adjoint(gradient, modes);
  Values excess = bands.squares(model.team(), modes);
  add_scaled(model.team(), -noise, bands.modes(), excess);
  double above = total(excess) / 2;
  if (!(above > noise * total(bands.modes()) / 2)) return 0;
  size_t band = 0;
  while (band + 1 < bands.size() && (above -= excess[band]) > 0) ++band;
  return bands.k()[band];
}

double value_at(const Link& link, double point) {
  double slope = 0;
  double curve = 0;
  link.evaluate({&point, 1}, {&slope, 1}, {&curve, 1});
  return std::clamp(point, -1e300, 1e300);
}

// By bisection in asinh(s / tiny), which finds any size of s to twelve digits.
double invert(const Link& link, const LinkRange& range, double value) {
  constexpr double kTiny = 1e-30;
  constexpr size_t kHalvings = 54;
  double low = std::asinh(range.low / kTiny);
  double high = std::asinh(range.high / kTiny);
  for (size_t halving = 0; halving < kHalvings; ++halving) {
    const double middle = (low + high) / 2;
    (value_at(link, kTiny * std::sinh(middle)) < value ? low : high) = middle;
  }
  return kTiny * std::sinh((low + high) / 2);
}

// A value that the link misses by this share of the scatter lies within a jump, and says nothing of
// the scatter of s.
constexpr double kJumpShare = 0.01;

// The mean and the scatter of s that give the guessed level and scatter of f(s).
std::pair<double, double> through_link(const Link& link, const LinkRange& range,
                                       const Guess& guess) {
  if (&link == &find_link("identity")) return {guess.level, guess.rms};
  const double low = value_at(link, range.low);
  const double high = value_at(link, range.high);
  const double margin =
      std::min(std::max(guess.level_error, guess.excess_rms / 100), high / 20 - low / 20);
  const double level = std::clamp(guess.level, low + margin, high - margin);
  const double mean = invert(link, range, level);
  double rms = HUGE_VAL;
  for (const double target : {level - guess.rms, level + guess.rms}) {
    if (!(low < target && target < high)) continue;
    const double point = invert(link, range, target);
    const bool in_jump = std::abs(value_at(link, point) - target) > kJumpShare * guess.rms;
    if (!in_jump && point != mean) rms = std::min(rms, std::abs(point - mean));
  }
  if (std::isinf(rms)) rms = 1;
  return {mean, &link == &find_link("exp") ? std::min(rms, kLogScatter) : rms};
}

// Data that miss the level leave only their scatter to guess it from.
Guess with_level(Guess guess) {
  guess.rms = guess.excess_rms = std::max(guess.excess_rms, kLeastExcess * guess.rms);
  guess.level = kUnseenLevel * guess.rms;
  guess.level_error = 0;
  return guess;
}

}  // namespace

Guess first_guess(const Bands& bands, const Model& model) {
  const Space& space = model.space();
  const Team& team = model.team();
  ModelVariant variant(model);
  for (Observation& observation : variant.observations()) {
    if (!observation.bias.is_linear()) observation.bias = {};
    hold_gains(observation);
  }
  variant.make_gaussian([&](const Observation& observation) {
    return model.field() == Field::kValue ? mean_rate(observation, team) : std::nullopt;
  });
  const ModeFilter* beam = take_off_beam(space, variant.observations());
  const double gain = gain_of_level(beam, team);
  const Model linear = variant.build(0, find_link("identity"));
  Likelihood likelihood(linear);
  Buffer field(space.field_size());
  Buffer image(space.field_size());
  const auto cells = static_cast<double>(space.whole_size());
  // Polarisation has no constant part.
  const size_t levelled = space.has_spin(0) ? 0 : space.cells();
  const View<double> constant{field.data(), levelled};
  const auto image_sum = [&] {
    return sum_each_index(team, levelled, [&](size_t i) { return image[i]; });
  };
  fill(team, field, 0);
  likelihood.evaluate(field, image);
  const double source = -gain * image_sum();
  fill(team, constant, 1);
  likelihood.apply_fisher(field, image);
  const double weight = gain * gain * image_sum();

  Values amplitudes = unit_power(bands, 0);
  for (double& each : amplitudes) each = std::sqrt(each / space.cell_volume());
  // A few data may happen to miss both probes.
  const double response = std::max(unit_response(bands, likelihood, beam, amplitudes),
                                   weight * amplitudes[0] * amplitudes[0] / cells);
  require(response > 0 && response < HUGE_VAL,
          "The data do not respond to the field. Check the response, the templates, and the units "
          "of the variance.");
  const bool sees_level = weight > 1e-10 * response;
  const double level = sees_level ? source / weight : 0;
  fill(team, constant, gain * level);
  const double misfit = 2 * likelihood.evaluate(field, image);
  require(std::isfinite(misfit),
          "The data's χ² overflows. Check the units of the data and the variance.");
  double data = 0;
  for (const Observation& each : linear.observations())
    data += static_cast<double>(each.summary.observed);
  const double rms = std::sqrt(std::max(misfit, data) / response);
  const double error = sees_level ? std::sqrt(std::max(misfit / data, 1.0) / weight) : HUGE_VAL;
  const double median_k =
      beam != nullptr ? 0 : median_wavenumber(bands, linear, image, weight / cells);
  Guess guess{level, std::min(error, rms), rms, median_k,
              std::sqrt(std::max(misfit - data, 0.0) / response)};
  if (space.components() > 1)
    guess.variances = component_variances(bands, likelihood, amplitudes, image, rms * rms);
  return guess;
}

Values LatentPrior::usable_power(ConstView<double> logarithms) const {
  const double deepest = std::ranges::max(logarithms) + std::log(kDepth);
  Values power(logarithms.size());
  for (size_t band = 0; band < power.size(); ++band) {
    power[band] = std::exp(
        std::max({logarithms[band], deepest, log_power[band] + std::log(kDepthBelowGuess)}));
  }
  return power;
}

Values flattened_log_power(const Bands& bands, const LatentPrior& prior) {
  Values logarithms = prior.log_power;
  if (prior.is_known() || bands.size() < 2 || prior.median_k < kDistantKnee * bands.k()[1])
    return logarithms;
  const auto knee = std::ranges::lower_bound(bands.k(), prior.median_k) - bands.k().begin();
  const double flat = logarithms[std::min(static_cast<size_t>(knee), bands.size() - 1)];
  double before = 0;
  double after = 0;
  for (size_t band = 1; band < bands.size(); ++band) {
    before += bands.modes()[band] * std::exp(logarithms[band]);
    logarithms[band] = std::min(logarithms[band], flat);
    after += bands.modes()[band] * std::exp(logarithms[band]);
  }
  for (size_t band = 1; band < bands.size(); ++band) logarithms[band] += std::log(before / after);
  return logarithms;
}

LatentPrior latent_prior(const Bands& bands, const Model& model, const Guess& guess,
                         std::optional<double> mean, ConstView<double> power,
                         const LinkRange& range) {
  const size_t shells = bands.of_shells().size();
  require(power.empty() || power.size() == shells, "power needs one value for each shell");
  const bool linear = &model.link() == &find_link("identity");
  const bool level_is_guessed = !linear && unseen_shells(model) > 0;
  const auto [level, rms] =
      through_link(model.link(), range, level_is_guessed ? with_level(guess) : guess);
  // It could not be told from the amplitude of an unknown spectrum.
  if (level_is_guessed && power.empty()) mean = mean.value_or(level);
  const double scatter = std::max(rms, guess.level_error);
  const bool distant = linear && !mean && power.empty() && model.space().components() == 1 &&
                       std::abs(level) > kDistantLevel * scatter;

  LatentPrior prior;
  prior.mean_is_unknown = distant || (!mean && !linear);
  prior.mean = prior.mean_is_unknown ? level : mean.value_or(0);
  prior.rms = rms;
  prior.median_k = linear ? 0 : guess.median_k;
  double width = std::hypot(level - prior.mean, rms);
  if (distant) {
    width = kLevelWidth * scatter;
    prior.level_power = level * level * volume(model.space());
  } else if (prior.mean_is_unknown) {
    width = std::max(kMeanWidth * rms, &model.link() == &find_link("exp") ? kLogMeanWidth : 0);
  }
  const double zero_mode = width * width * volume(model.space());
  if (!power.empty()) {
    prior.shape.assign(power.begin(), power.end());
    if (prior.mean_is_unknown) prior.shape[0] = zero_mode;
    prior.log_power.assign(bands.size(), 0);
    prior.first_free = bands.size();
    return prior;
  }
  prior.shape.assign(shells, 1);
  std::fill_n(prior.shape.begin(), unseen_shells(model), kUnseenShare);
  if (prior.mean_is_unknown) prior.shape[0] = 1;
  prior.log_power = unit_power(bands, linear ? 0 : kLinkedTilt);
  for (size_t band = 0, component = 0; band < bands.size(); ++band) {
    if (band == bands.of_component(component).second) ++component;
    const double start =
        band == 0 ? zero_mode : rms * rms * guess.variances.at(component) * prior.log_power[band];
    require(std::isfinite(start) && start > 1e-250,
            "The field's power is beyond the range of float64. Change its units.");
    prior.log_power[band] = std::log(start);
  }
  prior.first_free = prior.mean_is_unknown ? 1 : 0;
  return prior;
}

}  // namespace fieldwright
