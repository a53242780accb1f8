#include "model/gain_solver.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <tuple>
#include <utility>

#include "base/errors.hpp"
#include "base/vectors.hpp"

namespace fieldwright {

namespace {

// Noise with heavy tails is reweighted until a round gains less energy than this.
constexpr double kLeastGain = 1e-9;
constexpr size_t kMostRounds = 100;

// A visibility costs about as much as this many elements of a plain loop.
constexpr size_t kCostOfVisibility = 16;

void set_pair(View<double> values, size_t place, Complex value) {
  values[2 * place] = value.real();
  values[2 * place + 1] = value.imag();
}

size_t begin_of(const GainInterval& interval) { return interval.baselines().front().begin; }
size_t end_of(const GainInterval& interval) { return interval.baselines().back().end; }

const StationGains& checked_gains(const Observation& observation) {
  const StationGains* gains = as_station_gains(observation.instrument);
  if (gains == nullptr) throw InvalidInput("the observation has no gains");
  require(!observation.noise->is_counting() && !observation.is_correlated() &&
              observation.templates.empty() && observation.background.empty(),
          "Self-calibration needs visibilities with a variance for each, and without templates.");
  return *gains;
}

// The prior's numbers have a stream of their own.
RandomStream of_prior(RandomStream stream) {
  stream.purpose = Purpose::kChoice;
  return stream;
}

}  // namespace

Observation without_gains(Observation observation) {
  if (const StationGains* gains = as_station_gains(observation.instrument))
    observation.instrument = &gains->instrument();
  return observation;
}

double GainFit::energy() const { return std::accumulate(energies.begin(), energies.end(), 0.0); }

GainSolver::GainSolver(const Observation& observation, const Team& team)
    : observation_(observation),
      instrument_(checked_gains(observation)),
      team_(team.for_size(kCostOfVisibility * observation.size())) {
  const StationLayout& layout = instrument_.layout();
  const size_t stations = instrument_.station_count();
  // Those without a gain come last, as an interval without unknowns.
  const auto key = [&](size_t i) {
    if (layout.stations[2 * i] < 0)
      return std::tuple(instrument_.interval_count(), stations, stations);
    return std::tuple(static_cast<size_t>(layout.intervals[i]),
                      static_cast<size_t>(layout.stations[2 * i]),
                      static_cast<size_t>(layout.stations[2 * i + 1]));
  };
  // The phases refer to the station with the most data, whatever noise is learnt for them.
  std::vector<double> ranks(stations + 1, 0.0);
  for_chunks(0, observation.size(), [&](size_t first, size_t count) {
    const ObservedChunk data(observation, first, count);
    for (size_t i = 0; i < count; i += 2) {
      const size_t place = (first + i) / 2;
      const bool seen = data.scale[i] > 0 || data.scale[i + 1] > 0;
      (seen ? order_ : unobserved_).push_back(place);
      ranks[std::get<1>(key(place))] += seen ? 1 : 0;
      ranks[std::get<2>(key(place))] += seen ? 1 : 0;
    }
  });
  std::ranges::sort(order_, {}, [&](size_t i) { return std::pair(key(i), i); });
  std::vector<GainInterval::Baseline> baselines;
  for (size_t begin = 0, end = 0; begin < order_.size(); begin = end) {
    const auto own = key(order_[begin]);
    while (end < order_.size() && key(order_[end]) == own) ++end;
    baselines.push_back({std::get<1>(own), std::get<2>(own), begin, end});
    if (end < order_.size() && std::get<0>(key(order_[end])) == std::get<0>(own)) continue;
    const size_t size =
        intervals_.emplace_back(std::exchange(baselines, {}), layout.amplitude_errors, ranks)
            .size();
    numbers_.push_back(std::get<0>(own));
    firsts_.push_back(firsts_.back() + size);
    factor_firsts_.push_back(factor_firsts_.back() + size * size);
  }
  centres_.assign(size(), 0.0);
  values_.resize(2 * order_.size());
  scales_.resize(values_.size());
}

template <typename Body>
void GainSolver::for_intervals(const Body& body) const {
  team_.for_tasks(intervals_.size(), [&](size_t number, size_t) { body(number); });
}

ConstView<double> GainSolver::factor_of(size_t number, const GainFit& fit) const {
  return ConstView<double>(fit.factors)
      .subspan(factor_firsts_[number], factor_firsts_[number + 1] - factor_firsts_[number]);
}

void GainSolver::perturb(const RandomStream& stream, double sign) {
  changes_.assign(sign == 0 ? 0 : observation_.size(), 0.0);
  for_chunks(team_, changes_.size(), [&](size_t first, size_t count) {
    observation_.noise->draw_changes(stream, first, ObservedChunk(observation_, first, count),
                                     &changes_[first]);
    for (size_t i = 0; i < count; ++i) changes_[first + i] *= sign;
  });
  of_prior(stream).normal(0, centres_);
  for (size_t number = 0; number < intervals_.size(); ++number) {
    const View<double> centres = unknowns_of<double>(number, centres_);
    const ConstView<double> precisions = intervals_[number].precisions();
    for (size_t i = 0; i < centres.size(); ++i)
      centres[i] *= precisions[i] > 0 ? sign / std::sqrt(precisions[i]) : 0;
  }
}

void GainSolver::load_data() {
  std::vector<double> values(observation_.size());
  std::vector<double> scales(values.size());
  for_chunks(team_, values.size(), [&](size_t first, size_t count) {
    const ObservedChunk data(observation_, first, count);
    for (size_t i = 0; i < count; ++i) {
      const bool changed = !changes_.empty() && data.scale[i] > 0;
      values[first + i] = data.value[i] + (changed ? changes_[first + i] : 0);
      scales[first + i] = data.scale[i];
    }
  });
  for (size_t i = 0; i < order_.size(); ++i) {
    set_pair(values_, i, pair_at(values, order_[i]));
    set_pair(scales_, i, pair_at(scales, order_[i]));
  }
}

// Calls body(place in the solver's order, terms, place in those) for each visibility.
template <typename Body>
void GainSolver::for_terms(size_t number, ConstView<Complex> predicted, Order order,
                           const Body& body) const {
  const size_t begin = 2 * begin_of(intervals_[number]);
  for_chunks(0, 2 * predicted.size(), [&](size_t first, size_t count) {
    Terms terms(count, order);
    observation_.noise->add({&values_[begin + first], &scales_[begin + first], count},
                            identity_jets(reinterpret_cast<const double*>(&predicted[first / 2])),
                            order, terms);
    for (size_t i = 0; i < count; i += 2) body((begin + first + i) / 2, terms, i);
  });
}

void GainSolver::predict(size_t number, ConstView<double> unknowns, const GainFit& fit,
                         std::vector<Complex>& predicted) const {
  predicted.clear();
  for (const GainInterval::Baseline& baseline : intervals_[number].baselines()) {
    const Complex gain = std::exp(intervals_[number].log_gain(baseline, unknowns));
    for (size_t i = baseline.begin; i < baseline.end; ++i)
      predicted.push_back(times(gain, fit.model[i]));
  }
}

double GainSolver::energy(size_t number, const GainFit& fit, ConstView<double> unknowns) const {
  std::vector<Complex> predicted;
  predict(number, unknowns, fit, predicted);
  double total =
      intervals_[number].prior_energy(unknowns, unknowns_of<const double>(number, centres_));
  for_terms(number, predicted, Order::kEnergy, [&](size_t, const Terms& terms, size_t i) {
    total += terms.energy[i] + terms.energy[i + 1];
  });
  return total;
}

void GainSolver::solve_interval(size_t number, GainFit& fit) const {
  const GainInterval& interval = intervals_[number];
  const std::vector<GainInterval::Baseline>& baselines = interval.baselines();
  const View<double> unknowns = unknowns_of<double>(number, fit.unknowns);
  const ConstView<double> centres = unknowns_of<const double>(number, centres_);
  const size_t begin = begin_of(interval);
  observation_.noise->least_squares_weights(
      {&values_[2 * begin], &scales_[2 * begin], 2 * (end_of(interval) - begin)},
      &values_[2 * begin], reinterpret_cast<double*>(&fit.weights[begin]));
  std::vector<BaselineSums> sums(baselines.size());
  const auto add_up = [&] {
    for (size_t b = 0; b < sums.size(); ++b) {
      sums[b] = {};
      for (size_t i = baselines[b].begin; i < baselines[b].end; ++i)
        sums[b].add(fit.model[i], pair_at(values_, i), fit.weights[i]);
    }
  };
  add_up();
  interval.guess(sums, unknowns);
  const bool reweights = !observation_.noise->is_gaussian();
  std::vector<Complex> predicted;
  double& energy = fit.energies[number];
  double earlier = HUGE_VAL;
  for (size_t round = 0; round < kMostRounds; ++round, earlier = energy) {
    interval.minimize(sums, centres, unknowns);
    predict(number, unknowns, fit, predicted);
    energy = interval.prior_energy(unknowns, centres);
    for_terms(number, predicted, reweights ? Order::kCurvature : Order::kEnergy,
              [&](size_t place, const Terms& terms, size_t i) {
                energy += terms.energy[i] + terms.energy[i + 1];
                fit.slopes[place] = {terms.gradient[i], terms.gradient[i + 1]};
                if (reweights) fit.weights[place] = {terms.damped[i], terms.damped[i + 1]};
              });
    if (!reweights) break;
    add_up();
    if (!(earlier - energy > kLeastGain)) break;
  }
  for (const GainInterval::Baseline& baseline : baselines) {
    std::fill_n(&fit.gains[baseline.begin], baseline.end - baseline.begin,
                std::exp(interval.log_gain(baseline, unknowns)));
  }
  interval.factorize(
      sums, unknowns,
      View<double>(fit.factors).subspan(factor_firsts_[number], unknowns.size() * unknowns.size()));
}

void GainSolver::solve(ConstView<double> model, GainFit& fit) {
  require(model.size() == observation_.size(), "each visibility needs two values");
  load_data();
  fit.unknowns.resize(size());
  fit.factors.resize(factor_firsts_.back());
  fit.energies.resize(intervals_.size());
  for (auto* each : {&fit.model, &fit.gains, &fit.weights, &fit.slopes})
    each->resize(order_.size());
  for (size_t i = 0; i < order_.size(); ++i) fit.model[i] = pair_at(model, order_[i]);
  for_intervals([&](size_t number) { solve_interval(number, fit); });
  fit.magnitude = fit.energy() + sum_each_index(team_, order_.size(), [&](size_t i) {
                    return std::abs(inner(fit.slopes[i], pair_at(values_, i)));
                  });
}

double GainSolver::log_determinant(const GainFit& fit) const {
  double total = 0;
  for (size_t number = 0; number < intervals_.size(); ++number) {
    const ConstView<double> factor = factor_of(number, fit);
    const size_t size = intervals_[number].size();
    for (size_t i = 0; i < size; ++i) total += std::log(factor[i * (size + 1)]);
  }
  return total;
}

void GainSolver::write_gradient(const GainFit& fit, View<double> gradient) const {
  for (const size_t place : unobserved_) set_pair(gradient, place, 0);
  for (size_t i = 0; i < order_.size(); ++i)
    set_pair(gradient, order_[i], times(std::conj(fit.gains[i]), fit.slopes[i]));
}

// From weighted changes of the predicted data, it takes what a step of the gains would fit, and
// turns the rest back to the model. `step` comes with the prior's share of its right-hand side.
void GainSolver::project(size_t number, const GainFit& fit, View<double> step,
                         View<double> values) const {
  const GainInterval& interval = intervals_[number];
  for (const GainInterval::Baseline& baseline : interval.baselines()) {
    Complex sum;
    for (size_t i = baseline.begin; i < baseline.end; ++i)
      sum += times(std::conj(fit.model[i]), pair_at(values, order_[i]));
    interval.add_adjoint(baseline, times(std::conj(fit.gains[baseline.begin]), sum), step);
  }
  solve_factor(factor_of(number, fit), step);
  solve_transposed_factor(factor_of(number, fit), step);
  for (const GainInterval::Baseline& baseline : interval.baselines()) {
    const Complex gain = fit.gains[baseline.begin];
    const Complex change = times(gain, interval.log_gain(baseline, step));
    for (size_t i = baseline.begin; i < baseline.end; ++i) {
      const Complex fitted = weighted(fit.weights[i], times(change, fit.model[i]));
      set_pair(values, order_[i], times(std::conj(gain), pair_at(values, order_[i]) - fitted));
    }
  }
}

void GainSolver::apply_curvature(const GainFit& fit, View<double> change) const {
  for (const size_t place : unobserved_) set_pair(change, place, 0);
  std::vector<double> steps(size(), 0.0);
  for_intervals([&](size_t number) {
    for (size_t i = begin_of(intervals_[number]); i < end_of(intervals_[number]); ++i) {
      set_pair(change, order_[i],
               weighted(fit.weights[i], times(fit.gains[i], pair_at(change, order_[i]))));
    }
    project(number, fit, unknowns_of<double>(number, steps), change);
  });
}

void GainSolver::draw_score(const GainFit& fit, const RandomStream& stream,
                            View<double> score) const {
  stream.normal(team_, score);
  for (const size_t place : unobserved_) set_pair(score, place, 0);
  std::vector<double> steps(size());
  of_prior(stream).normal(0, steps);
  for_intervals([&](size_t number) {
    for (size_t i = begin_of(intervals_[number]); i < end_of(intervals_[number]); ++i) {
      const Complex roots{std::sqrt(fit.weights[i].real()), std::sqrt(fit.weights[i].imag())};
      set_pair(score, order_[i], weighted(roots, pair_at(score, order_[i])));
    }
    const View<double> step = unknowns_of<double>(number, steps);
    for (size_t i = 0; i < step.size(); ++i) step[i] *= std::sqrt(intervals_[number].stiffness(i));
    project(number, fit, step, score);
  });
}

void GainSolver::apply_gains(ConstView<double> unknowns, View<double> visibilities) const {
  for_intervals([&](size_t number) {
    const GainInterval& interval = intervals_[number];
    for (const GainInterval::Baseline& baseline : interval.baselines()) {
      const Complex gain = std::exp(interval.log_gain(baseline, unknowns_of(number, unknowns)));
      for (size_t i = baseline.begin; i < baseline.end; ++i)
        set_pair(visibilities, order_[i], times(gain, pair_at(visibilities, order_[i])));
    }
  });
}

std::vector<double> GainSolver::covariance(size_t number, const GainFit& fit) const {
  const size_t size = intervals_[number].size();
  std::vector<double> matrix(size * size, 0.0);
  for (size_t j = 0; j < size; ++j) {
    const View<double> column = View<double>(matrix).subspan(j * size, size);
    column[j] = 1;
    solve_factor(factor_of(number, fit), column);
    solve_transposed_factor(factor_of(number, fit), column);
  }
  return matrix;
}

void GainSolver::subtract_leverage(const GainFit& fit, View<double> expected_squares) const {
  for_intervals([&](size_t number) {
    const GainInterval& interval = intervals_[number];
    const size_t size = interval.size();
    const std::vector<double> matrix = covariance(number, fit);
    std::array<std::vector<double>, 2> parts{std::vector<double>(size), std::vector<double>(size)};
    for (const GainInterval::Baseline& baseline : interval.baselines()) {
      for (size_t j = 0; j < size; ++j) {
        const Complex row =
            interval.log_gain(baseline, ConstView<double>(matrix).subspan(j * size, size));
        parts[0][j] = row.real();
        parts[1][j] = row.imag();
      }
      // The covariance of log G.
      const Complex radial = interval.log_gain(baseline, parts[0]);
      const BaselineSums spread{
          {radial.real(), radial.imag(), interval.log_gain(baseline, parts[1]).imag()}, {}};
      for (size_t i = baseline.begin; i < baseline.end; ++i) {
        const Complex real = std::conj(times(fit.gains[i], fit.model[i]));
        const Complex taken = weighted(
            fit.weights[i],
            {inner(real, spread.apply(real)), inner(turned(real), spread.apply(turned(real)))});
        set_pair(expected_squares, order_[i], pair_at(expected_squares, order_[i]) - taken);
      }
    }
  });
}

std::vector<double> GainSolver::table(ConstView<double> unknowns, const GainFit* fit) const {
  std::vector<double> rows(kGainColumns * instrument_.gain_count(), NAN);
  for_intervals([&](size_t number) {
    const ConstView<double> own = unknowns_of(number, unknowns);
    const std::vector<double> matrix =
        fit != nullptr ? covariance(number, *fit) : std::vector<double>();
    for (const GainInterval::Station& station : intervals_[number].stations()) {
      double* row =
          &rows[kGainColumns * (numbers_[number] * instrument_.station_count() + station.number)];
      for (const std::int32_t place : {station.amplitude, station.phase}) {
        const bool held = place == GainInterval::kHeld;
        const auto i = static_cast<size_t>(place);
        row[0] = held ? 0 : own[i];
        row[2] = held || matrix.empty() ? 0 : matrix[i * (own.size() + 1)];
        ++row;
      }
    }
  });
  return rows;
}

}  // namespace fieldwright
