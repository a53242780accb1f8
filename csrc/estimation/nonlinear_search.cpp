#include "estimation/nonlinear_search.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "base/errors.hpp"
#include "estimation/gain_stages.hpp"

namespace fieldwright {

namespace {

// The longest step of a log power or a log variance.
constexpr double kReach = 1.5;

// The spectrum is settled once a step gains under this share of what the draws' noise stands for.
constexpr double kShareOfNoise = 0.05;

// The spectrum waits for draws that still gain this many times their goal, but not for ever.
constexpr double kGreatLag = 3;
constexpr size_t kMostWaits = 4;

// In posterior deviations, while the spectrum is far from settled.
constexpr double kLoosestAccuracy = 0.2;

// The draws are doubled after this many steps for each pair, settled or not.
constexpr size_t kStepsPerPair = 30;

// A draw's energy may be off by as much as if at least this many modes were measured.
constexpr double kLeastModes = 1000;

}  // namespace

NonlinearSearch::NonlinearSearch(const SpectrumProblem& problem, const LogPowerPrior& prior,
                                 const NoiseLearning& noise, const NonlinearOptions& options)
    : problem_(problem), prior_(prior), noise_(noise), options_(options) {
  require(options.samples >= 2 && options.samples % 2 == 0, "samples must come in pairs");
  for (const Observation& observation : problem.model.observations()) {
    if (!observation.noise->is_gaussian() && !observation.noise->is_counting())
      problem.space().require_undistributed("Noise with heavy tails");
    stages_ = std::max(stages_, gain_stages(observation));
  }
  if (!noise.empty()) return;  // noise that is learnt starts wide in any case
  for (const Observation& observation : problem.model.observations())
    stages_ = std::max(stages_, annealing_stages(observation));
}

NonlinearState NonlinearSearch::start() const {
  const size_t bands = problem_.bands.size();
  State state;
  state.log_power = flattened_log_power(problem_.bands, problem_.latent);
  state.log_noise.assign(noise_.size(), 0);
  state.probed.assign(problem_.space().mode_count(), 0);
  state.draws.assign(2, state.probed);
  state.last_change.assign(bands, 0);
  state.evidence.assign(3 * bands, 0);
  std::ranges::copy(guessed_measured_modes(problem_.bands), &state.evidence[bands]);
  return state;
}

void NonlinearSearch::check(const State& state) const {
  const size_t bands = problem_.bands.size();
  const size_t modes = problem_.space().mode_count();
  const auto is_whole = [=](const Values& draw) { return draw.size() == modes; };
  require(state.log_power.size() == bands && state.last_change.size() == bands &&
              state.evidence.size() == 3 * bands && state.log_noise.size() == noise_.size() &&
              is_whole(state.probed) && state.draws.size() >= std::max<size_t>(state.finished, 2) &&
              std::ranges::all_of(state.draws, is_whole),
          "The checkpoint does not fit this model. Remove its folder to start afresh.");
}

BandSums NonlinearSearch::sums(const State& state) const {
  const auto row = [&, bands = problem_.bands.size()](size_t number) {
    const double* first = &state.evidence[number * bands];
    return Values(first, first + bands);
  };
  return {problem_.bands.modes(), row(0), row(1), row(2)};
}

// The energy of an error of this many posterior deviations in each measured mode.
double NonlinearSearch::gain(const State& state, double accuracy) const {
  return accuracy * accuracy * (total(sums(state).measured) + kLeastModes) / 2;
}

DrawTask NonlinearSearch::task(const State& state, std::int64_t number, Values modes,
                               double goal) const {
  DrawTask made;
  made.number = number;
  made.modes = std::move(modes);
  made.power = power(state);
  made.log_noise = state.log_noise;
  made.stages_left = stages_ - std::min(state.steps, stages_);
  made.gain = goal;
  made.measured = sums(state).measured;
  return made;
}

// They take the draws out of the state.
std::vector<DrawTask> NonlinearSearch::tasks(State& state, size_t first, size_t last, double goal,
                                             const Values& centre) const {
  std::vector<DrawTask> made;
  for (size_t number = first; number < last; ++number) {
    made.push_back(
        task(state, static_cast<std::int64_t>(number), std::move(state.draws[number]), goal));
    made.back().centre = centre;
  }
  return made;
}

// The most probable field, if the draws are of the model linearised there. They move along with it.
DrawTask NonlinearSearch::find_centre(State& state, double goal, const DrawRunner& run) const {
  if (!options_.linearised) return {};
  Values shift = state.draws[0];
  for (size_t i = 0; i < shift.size(); ++i) shift[i] = (shift[i] + state.draws[1][i]) / 2;
  std::vector<DrawTask> one{task(state, -1, shift, goal)};
  one[0].to_the_end = true;
  run(one);
  state.transforms += one[0].transforms;
  add_scaled(problem_.team(), -1, one[0].modes, shift);
  for (Values& draw : state.draws) add_scaled(problem_.team(), -1, shift, draw);
  return std::move(one[0]);
}

// At first all scatter counts as noise, or the field would bend to take up outliers.
void NonlinearSearch::match_noise(State& state, const DrawRunner& run) const {
  std::vector<DrawTask> flat{task(state, 0, state.draws[0], 0)};
  flat[0].only_residuals = true;
  run(flat);
  noise_.match(flat[0].residuals, state.log_noise);
}

std::vector<DrawTask> NonlinearSearch::redraw(State& state, double accuracy,
                                              const DrawRunner& run) const {
  const double goal = gain(state, accuracy);
  const Values centre = find_centre(state, goal, run).modes;
  std::vector<DrawTask> solved = tasks(state, 0, state.draws.size(), goal, centre);
  for (DrawTask& each : solved) each.with_residuals = !noise_.empty();
  const bool probes = !problem_.latent.is_known();
  if (probes) solved[0].probed = std::move(state.probed);
  run(solved);
  if (probes) state.probed = std::move(solved[0].probed);
  state.slow = false;
  for (size_t number = 0; number < solved.size(); ++number) {
    state.draws[number] = std::move(solved[number].modes);
    state.transforms += solved[number].transforms;
    state.slow = state.slow || !solved[number].cause.empty();
  }
  return solved;
}

// A pair's mean stands for the posterior's, and half its difference for a fluctuation.
void NonlinearSearch::weigh(State& state) const {
  const Bands& bands = problem_.bands;
  const Team& team = problem_.team();
  MeasuredModes measured(problem_);
  Values signal(bands.size(), 0.0);
  Buffer work(state.probed.size());
  for (size_t pair = 0; 2 * pair < state.draws.size(); ++pair) {
    const double* first = state.draws[2 * pair].data();
    const double* second = state.draws[2 * pair + 1].data();
    for_each_index(team, work.size(), [&](size_t i) { work[i] = (first[i] - second[i]) / 2; });
    measured.add(problem_.excitation(pair), work);
    for_each_index(team, work.size(), [&](size_t i) { work[i] = first[i] + second[i]; });
    add_scaled(team, 0.5 / static_cast<double>(state.draws.size()), bands.squares(team, work),
               signal);
  }
  work = problem_.probe_signs();
  add_scaled(team, -1, state.probed, work);
  state.evidence.clear();
  for (const Values& row : {signal, measured.estimate(), bands.squares(team, work)})
    state.evidence.insert(state.evidence.end(), row.begin(), row.end());
}

double NonlinearSearch::learn_noise(State& state, const std::vector<DrawTask>& solved) const {
  if (noise_.empty()) return 0;
  Values squares(solved[0].residuals.size(), 0.0);
  Values leverage = squares;
  const double weight = 1 / static_cast<double>(solved.size());
  for (size_t number = 0; number < solved.size(); number += 2) {
    const double* first = solved[number].residuals.data();
    const double* second = solved[number + 1].residuals.data();
    for_each_index(problem_.team(), squares.size(), [&](size_t i) {
      squares[i] += weight * (first[i] * first[i] + second[i] * second[i]);
      leverage[i] += weight * (first[i] - second[i]) * (first[i] - second[i]) / 2;
    });
  }
  return noise_.update(squares, leverage, kReach, state.log_noise);
}

// Longer steps while they keep their direction, shorter if not: Aitken's relaxation.
void NonlinearSearch::move(State& state, const Values& change, const BandSums& sums) const {
  double squared = 0;
  double along = 0;
  double onward = 0;
  for (size_t band = 0; band < change.size(); ++band) {
    const double weight = std::min(sums.information(band), 10.0);
    const double last = state.last_change[band];
    squared += weight * (change[band] - last) * (change[band] - last);
    along += weight * last * (change[band] - last);
    onward += weight * last * change[band];
  }
  if (squared > 0 && std::ranges::any_of(state.last_change, [](double x) { return x != 0; })) {
    const double wanted = -state.relaxation * along / squared;
    const bool growing = onward > 0 && wanted < 0;
    state.relaxation = std::clamp(growing ? 2 * state.relaxation : wanted, 0.3, 3.0);
  }
  state.last_change = change;
  const Values earlier = power(state);
  const double most =
      std::max(kReach / std::max({sums.reach(change), std::ranges::max(change), 1e-9}), 1.0);
  add_scaled(problem_.team(), std::min(state.relaxation, most), change, state.log_power);
  const Values step = log_ratios(power(state), earlier);
  if (std::ranges::all_of(step, [](double x) { return x == 0; })) return;
  problem_.carry_over(state.probed, problem_.probe_signs(), step, sums);
  for (size_t pair = 0; 2 * pair < state.draws.size(); ++pair) {
    const Buffer excitation = problem_.excitation(pair);
    problem_.carry_over(state.draws[2 * pair], excitation, step, sums, 1);
    problem_.carry_over(state.draws[2 * pair + 1], excitation, step, sums, -1);
  }
}

Values NonlinearSearch::mean_draw(const State& state) const {
  Values mean(state.probed.size(), 0.0);
  for (const Values& draw : state.draws)
    add_scaled(problem_.team(), 1 / static_cast<double>(state.draws.size()), draw, mean);
  return mean;
}

double NonlinearSearch::step(State& state, const DrawRunner& run) const {
  const size_t pairs = state.draws.size() / 2;
  const double accuracy =
      std::clamp(state.distance / 2, options_.tol, std::max(kLoosestAccuracy, options_.tol));
  if (state.steps == 0 && !noise_.empty()) match_noise(state, run);
  const std::vector<DrawTask> solved = redraw(state, accuracy, run);
  ++state.steps;
  double lag = 0;
  for (const DrawTask& each : solved) lag = std::max(lag, each.cause.empty() ? 0 : each.gain);
  if (lag > kGreatLag * gain(state, accuracy) && state.waited < kMostWaits) {
    ++state.waited;  // such draws would mislead the spectrum
    return lag / gain(state, options_.tol);
  }
  state.waited = 0;
  weigh(state);
  const BandSums found = sums(state);
  const SpectrumStep next =
      spectrum_step(found, prior_, state.log_power, problem_.latent.first_free, kReach);
  const double noise_change = learn_noise(state, solved);
  state.distance = std::max(next.relative, noise_change);

  const bool last_level =
      pairs >= options_.pairs() || (problem_.latent.is_known() && noise_.empty());
  const double tol = options_.tol * (last_level ? 1 : 2);
  const double scatter = (1 + found.total_information(1)) / static_cast<double>(2 * pairs);
  const double allowed = kShareOfNoise * scatter * (last_level ? 1 : 4) +
                         found.total_information() * (tol / 3) * (tol / 3) / 2;
  double excess = std::max(std::sqrt(std::max(next.gain / allowed, lag / gain(state, 3 * tol))),
                           3 * noise_change / tol);
  if (state.steps <= stages_) excess = std::max(excess, 2.0);
  state.settled = last_level && excess <= 1;
  if (state.settled) return excess;
  move(state, next.change, found);
  if (!last_level && (excess <= 1 || state.steps >= kStepsPerPair * pairs)) {
    state.draws.resize(2 * std::min(2 * pairs, options_.pairs()), mean_draw(state));
    std::ranges::fill(state.last_change, 0.0);
  }
  return excess;
}

void NonlinearSearch::finish_draws(State& state, size_t batch, const DrawRunner& run) const {
  if (state.draws.size() < options_.samples) state.draws.resize(options_.samples, mean_draw(state));
  const double goal = gain(state, options_.tol);
  const DrawTask centre = find_centre(state, goal, run);
  if (state.cause.empty()) state.cause = centre.cause;
  const size_t first = state.finished;
  const Values opposite = first == 0 ? state.draws[1] : Values();
  std::vector<DrawTask> solved =
      tasks(state, first, std::min(first + batch, options_.samples), goal, centre.modes);
  if (solved.empty()) return;
  for (DrawTask& each : solved) each.to_the_end = true;
  solved[0].opposite = opposite;
  run(solved);
  for (DrawTask& each : solved) {
    state.draws[state.finished++] = std::move(each.modes);
    state.transforms += each.transforms;
    if (state.cause.empty()) state.cause = each.cause;
  }
}

BandSpectrum NonlinearSearch::spectrum(const State& state) const {
  const BandSums found = sums(state);
  const size_t count = found.size();
  const size_t first = problem_.latent.first_free;
  Values fisher(count * count, 0.0);
  for (size_t band = 0; band < count; ++band) fisher[band * (count + 1)] = found.information(band);
  Values covariance = log_power_covariance({fisher}, prior_, state.log_power, first);
  // The draws scatter too, and the steps that were not taken would have added up.
  for (size_t i = first; i < count; ++i) {
    for (size_t j = first; j < count; ++j) {
      double& entry = covariance[i * count + j];
      entry += entry / static_cast<double>(options_.pairs()) + 4 * state.distance * state.distance;
    }
  }
  return band_spectrum(problem_.latent, power(state), std::move(covariance));
}

std::string NonlinearSearch::cause(const State& state) const {
  if (state.settled) return state.cause;
  if (state.slow && state.distance <= options_.tol) {
    return phrase(
        "its draws were still moving after %zu steps. Raise max_steps or tol, or the noise "
        "variance if that is tiny",
        state.steps);
  }
  return phrase(
      "the spectrum or the noise still changed by %.1e after %zu steps. Raise max_steps or tol, or "
      "lower smoothness",
      state.distance, state.steps);
}

}  // namespace fieldwright
