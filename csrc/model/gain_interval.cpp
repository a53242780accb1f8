#include "model/gain_interval.hpp"

#include <Eigen/Cholesky>
#include <algorithm>
#include <cmath>
#include <numbers>
#include <numeric>
#include <utility>

#include "base/vectors.hpp"

namespace fieldwright {

namespace {

// The inverse variance of a uniform angle.
constexpr double kPhaseStiffness = 3 / (std::numbers::pi * std::numbers::pi);

// Newton's method ends with a step that gains less energy than this. It converges quadratically, so
// the energy is then smooth enough for finite differences.
constexpr double kLeastGain = 1e-9;
constexpr size_t kMostSteps = 60;
constexpr size_t kMostHalvings = 20;
constexpr double kLongestStep = 1;  // in a logarithm or a phase
constexpr double kRounding = 1e-13;

// In place. The matrix is in Eigen's order, and its lower half counts.
bool decompose(View<double> matrix, size_t size) {
  const auto rows = static_cast<Eigen::Index>(size);
  Eigen::Map<Eigen::MatrixXd> map(matrix.data(), rows, rows);
  return Eigen::LLT<Eigen::Ref<Eigen::MatrixXd>>(map).info() == Eigen::Success;
}

}  // namespace

void solve_factor(ConstView<double> factor, View<double> vector) {
  for (size_t j = 0, size = vector.size(); j < size; ++j) {
    vector[j] /= factor[j * (size + 1)];
    for (size_t i = j + 1; i < size; ++i) vector[i] -= factor[j * size + i] * vector[j];
  }
}

void solve_transposed_factor(ConstView<double> factor, View<double> vector) {
  for (size_t size = vector.size(), j = size; j-- > 0;) {
    vector[j] -= sum_range(j + 1, size, [=](size_t i) { return factor[j * size + i] * vector[i]; });
    vector[j] /= factor[j * (size + 1)];
  }
}

void apply_transposed_factor(ConstView<double> factor, View<double> vector) {
  for (size_t j = 0, size = vector.size(); j < size; ++j)
    vector[j] = sum_range(j, size, [=](size_t i) { return factor[j * size + i] * vector[i]; });
}

void BaselineSums::add(Complex model, Complex datum, Complex weights) {
  matrix[0] += inner(model, weighted(weights, model));
  matrix[1] += inner(model, weighted(weights, turned(model)));
  matrix[2] += inner(turned(model), weighted(weights, turned(model)));
  source += times(std::conj(model), weighted(weights, datum));
}

Complex BaselineSums::apply(Complex gain) const {
  return {matrix[0] * gain.real() + matrix[1] * gain.imag(),
          matrix[1] * gain.real() + matrix[2] * gain.imag()};
}

GainInterval::GainInterval(std::vector<Baseline> baselines, ConstView<double> errors,
                           ConstView<double> ranks)
    : baselines_(std::move(baselines)) {
  std::vector<size_t> numbers;
  for (const Baseline& each : baselines_) {
    if (each.first < errors.size()) numbers.insert(numbers.end(), {each.first, each.second});
  }
  std::ranges::sort(numbers);
  numbers.erase(std::ranges::unique(numbers).begin(), numbers.end());
  std::vector<size_t> heads(numbers.size());
  std::iota(heads.begin(), heads.end(), size_t{0});
  const auto head_of = [&](size_t place) {
    while (heads[place] != place) place = heads[place];
    return place;
  };
  for (Baseline& each : baselines_) {
    for (size_t* end : {&each.first, &each.second})
      *end = static_cast<size_t>(std::ranges::lower_bound(numbers, *end) - numbers.begin());
    if (each.first == numbers.size()) continue;
    const auto [lower, higher] = std::ranges::minmax(
        {head_of(each.first), head_of(each.second)}, {},
        [&](size_t place) { return std::pair(ranks[numbers[place]], numbers.size() - place); });
    heads[lower] = higher;
  }
  const auto add_unknown = [&](double precision) {
    precisions_.push_back(precision);
    return static_cast<std::int32_t>(precisions_.size() - 1);
  };
  for (size_t place = 0; place < numbers.size(); ++place) {
    Station& station = stations_.emplace_back(Station{numbers[place]});
    if (const double error = errors[station.number]; error > 0)
      station.amplitude = add_unknown(1 / (error * error));
    if (heads[place] != place) station.phase = add_unknown(0);
  }
}

double GainInterval::stiffness(size_t unknown) const {
  return precisions_[unknown] > 0 ? precisions_[unknown] : kPhaseStiffness;
}

double GainInterval::prior_energy(ConstView<double> unknowns, ConstView<double> centres) const {
  return sum_range(0, size(), [&](size_t i) {
    return precisions_[i] * (unknowns[i] - centres[i]) * (unknowns[i] - centres[i]) / 2;
  });
}

std::array<std::int32_t, 4> GainInterval::places(const Baseline& baseline) const {
  if (baseline.first == stations_.size()) return {kHeld, kHeld, kHeld, kHeld};
  const Station& first = stations_[baseline.first];
  const Station& second = stations_[baseline.second];
  return {first.amplitude, second.amplitude, first.phase, second.phase};
}

Complex GainInterval::log_gain(const Baseline& baseline, ConstView<double> unknowns) const {
  const auto at = [&, own = places(baseline)](size_t i) {
    return own[i] == kHeld ? 0 : unknowns[static_cast<size_t>(own[i])];
  };
  return {at(0) + at(1), at(2) - at(3)};
}

void GainInterval::add_adjoint(const Baseline& baseline, Complex value,
                               View<double> unknowns) const {
  const std::array own = places(baseline);
  const std::array parts{value.real(), value.real(), value.imag(), -value.imag()};
  for (size_t i = 0; i < own.size(); ++i) {
    if (own[i] != kHeld) unknowns[static_cast<size_t>(own[i])] += parts[i];
  }
}

// The station that is best tied to those already known comes next, as in Prim's algorithm.
void GainInterval::guess(ConstView<BaselineSums> sums, View<double> unknowns) const {
  std::ranges::fill(unknowns, 0.0);
  const size_t count = stations_.size();
  std::vector<Complex> links(count * count);
  for (size_t b = 0; b < baselines_.size(); ++b) {
    const Baseline& each = baselines_[b];
    if (each.first == count) continue;
    links[each.second * count + each.first] += sums[b].source;
    links[each.first * count + each.second] += std::conj(sums[b].source);
  }
  std::vector<Complex> estimates(count);
  std::vector<size_t> waiting;
  const auto spread = [&](size_t from, Complex gain) {
    for (size_t to = 0; to < count; ++to) estimates[to] += times(links[from * count + to], gain);
  };
  for (size_t place = 0; place < count; ++place) {
    if (stations_[place].phase == kHeld) {
      spread(place, 1);
    } else {
      waiting.push_back(place);
    }
  }
  while (!waiting.empty()) {
    const auto next = std::ranges::max_element(
        waiting, {}, [&](size_t place) { return inner(estimates[place], estimates[place]); });
    const double phase = std::arg(estimates[*next]);
    unknowns[static_cast<size_t>(stations_[*next].phase)] = phase;
    spread(*next, {std::cos(phase), std::sin(phase)});
    waiting.erase(next);
  }
}

double GainInterval::energy(ConstView<BaselineSums> sums, ConstView<double> centres,
                            ConstView<double> unknowns) const {
  double total = prior_energy(unknowns, centres);
  for (size_t b = 0; b < baselines_.size(); ++b) {
    const Complex gain = std::exp(log_gain(baselines_[b], unknowns));
    total += inner(gain, sums[b].apply(gain) / 2.0 - sums[b].source);
  }
  return total;
}

void GainInterval::write_curvature(ConstView<BaselineSums> sums, ConstView<double> unknowns,
                                   bool exact, View<double> matrix) const {
  std::ranges::fill(matrix, 0.0);
  for (size_t b = 0; b < baselines_.size(); ++b) {
    const Complex gain = std::exp(log_gain(baselines_[b], unknowns));
    const Complex image = sums[b].apply(gain);
    const Complex slope = exact ? image - sums[b].source : 0;
    const double radial = inner(gain, image + slope);
    const double mixed = inner(turned(gain), image + slope);
    const double angular = inner(turned(gain), sums[b].apply(turned(gain))) - inner(gain, slope);
    const std::array own = places(baselines_[b]);
    const std::array<Complex, 4> columns{
        {{radial, mixed}, {radial, mixed}, {mixed, angular}, {-mixed, -angular}}};
    for (size_t j = 0; j < own.size(); ++j) {
      if (own[j] == kHeld) continue;
      add_adjoint(baselines_[b], columns[j],
                  matrix.subspan(static_cast<size_t>(own[j]) * size(), size()));
    }
  }
  for (size_t i = 0; i < size(); ++i) {
    double& diagonal = matrix[i * (size() + 1)];
    diagonal += exact ? precisions_[i] : stiffness(i) + kRounding * diagonal;
  }
}

void GainInterval::factorize(ConstView<BaselineSums> sums, ConstView<double> unknowns,
                             View<double> factor) const {
  write_curvature(sums, unknowns, false, factor);
  decompose(factor, size());  // it fails only for a model that is not finite, as the energy shows
}

void GainInterval::minimize(ConstView<BaselineSums> sums, ConstView<double> centres,
                            View<double> unknowns) const {
  if (size() == 0) return;
  std::vector<double> factor(size() * size());
  std::vector<double> step(size());
  std::vector<double> trial(size());
  double present = energy(sums, centres, unknowns);
  for (size_t count = 0; count < kMostSteps && std::isfinite(present); ++count) {
    for (size_t i = 0; i < size(); ++i) step[i] = precisions_[i] * (centres[i] - unknowns[i]);
    for (size_t b = 0; b < baselines_.size(); ++b) {
      const Complex gain = std::exp(log_gain(baselines_[b], unknowns));
      add_adjoint(baselines_[b], times(std::conj(gain), sums[b].source - sums[b].apply(gain)),
                  step);
    }
    write_curvature(sums, unknowns, true, factor);
    if (!decompose(factor, size())) factorize(sums, unknowns, factor);
    solve_factor(factor, step);
    const double gain = sum_range(0, size(), [&](size_t i) { return step[i] * step[i] / 2; });
    solve_transposed_factor(factor, step);
    const auto [least, most] = std::ranges::minmax(step);
    double share = kLongestStep / std::max({-least, most, kLongestStep});
    const double ceiling = present + kRounding * std::abs(present);
    for (size_t halving = 0;; ++halving, share /= 2) {
      if (halving == kMostHalvings) return;
      for (size_t i = 0; i < size(); ++i) trial[i] = unknowns[i] + share * step[i];
      present = energy(sums, centres, trial);
      if (present <= ceiling) break;
    }
    std::ranges::copy(trial, unknowns.begin());
    if (gain < kLeastGain) return;
  }
}

}  // namespace fieldwright
