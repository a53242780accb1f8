#include "estimation/spectrum_step.hpp"

#include <cmath>
#include <optional>
#include <utility>

#include "base/errors.hpp"
#include "solvers/cholesky.hpp"

namespace fieldwright {

namespace {

constexpr size_t kMostNewtonSteps = 60;
constexpr size_t kMostHalvings = 30;

// A change of power does not count against the reach while a band measures fewer modes than this.
constexpr double kFewModes = 0.1;

Values added(ConstView<double> left, ConstView<double> right) {
  Values sum(left.size());
  for (size_t i = 0; i < sum.size(); ++i) sum[i] = left[i] + right[i];
  return sum;
}

Values newton_direction(const BandSums& sums, const LogPowerPrior& prior,
                        ConstView<double> log_power, ConstView<double> change, size_t first) {
  const size_t free = sums.size() - first;
  const BandSums::Change data = sums.after(change);
  const Values point = added(log_power, change);
  const Values hessian = prior.hessian(point);
  Values direction = prior.gradient(point);
  std::fill_n(direction.begin(), first, 0.0);
  Buffer matrix(free * free);
  for (size_t band = first; band < sums.size(); ++band) {
    double* row = &matrix[(band - first) * free];
    std::copy_n(&hessian[band * sums.size() + first], free, row);
    // Power that falls towards zero stops where it is negligible, but can still be measured.
    const double ridge = 1e-7 + 1e-9 * sums.modes[band];
    double& diagonal = row[band - first];
    diagonal += std::max(std::abs(data.curvature[band]), std::abs(data.gradient[band]) / 2) + ridge;
    diagonal *= 1 + 1e-14;
    direction[band] = -direction[band] - data.gradient[band];
  }
  const Cholesky factor(std::move(matrix), free, Team(1));
  factor.solve(View<double>(direction).subspan(first));
  factor.solve_transposed(View<double>(direction).subspan(first));
  require(factor.exists() && std::isfinite(total(direction)),
          "The spectrum's step is not finite. Check the units of the data and the variance, or "
          "raise smoothness if that is tiny.");
  return direction;
}

}  // namespace

Values log_ratios(ConstView<double> after, ConstView<double> before) {
  Values ratios(after.size());
  for (size_t i = 0; i < ratios.size(); ++i) ratios[i] = std::log(after[i] / before[i]);
  return ratios;
}

double BandSums::total_information(double most) const {
  double sum = 0;
  for (size_t band = 0; band < size(); ++band) sum += std::min(information(band), most);
  return sum;
}

BandSums::Change BandSums::after(ConstView<double> step) const {
  Change result{0, Values(size()), Values(size())};
  for (size_t band = 0; band < size(); ++band) {
    const double w = share(band);
    const double squares = signal[band] + count(band) - measured[band];
    const double growth = std::exp(step[band]);
    const double sum = 1 - w + w * growth;
    const double logarithm =
        sum < 0.5 ? std::log(sum) : std::log1p(w * std::expm1(std::max(step[band], -30.0)));
    result.rise += (count(band) * logarithm / w - squares * std::expm1(step[band]) / sum) / 2;
    const double new_count = count(band) * growth / sum;
    const double new_squares = squares * growth / (sum * sum);
    const double new_share = w * growth / sum;
    result.gradient[band] = (new_count - new_squares) / 2;
    result.curvature[band] = (new_count * (1 - new_share) - new_squares * (1 - 2 * new_share)) / 2;
  }
  return result;
}

BandSums BandSums::moved(ConstView<double> step) const {
  BandSums result = *this;
  for (size_t band = 0; band < size(); ++band) {
    const double growth = std::exp(step[band]);
    const double sum = 1 - share(band) + share(band) * growth;
    result.signal[band] *= growth / (sum * sum);
    result.measured[band] *= growth / sum;
    result.overlap[band] *= growth * growth / (sum * sum);
  }
  return result;
}

double BandSums::reach(ConstView<double> step) const {
  double largest = 0;
  for (size_t band = 0; band < size(); ++band) {
    const double matters = count(band) / kFewModes;
    largest =
        std::max(largest, std::abs(std::log((1 + matters * std::exp(step[band])) / (1 + matters))));
  }
  return largest;
}

SpectrumStep spectrum_step(const BandSums& sums, const LogPowerPrior& prior,
                           ConstView<double> log_power, size_t first_free, double reach) {
  const size_t count = sums.size();
  SpectrumStep step{Values(count, 0.0)};
  if (first_free == count) return step;
  // No band may come to hold more than the whole variance, unless that is within the reach.
  Values highest(count);
  for (size_t band = 0; band < count; ++band)
    highest[band] = log_power[band] + std::log(sums.modes[band]);
  const double variance = log_sum(highest);
  for (double& each : highest) each = std::max(variance - each, reach);

  for (size_t round = 0; round < kMostNewtonSteps; ++round) {
    const Values direction = newton_direction(sums, prior, log_power, step.change, first_free);
    const auto [least, most] = std::ranges::minmax(direction);
    const double longest = std::max(-least, most);
    if (longest < 1e-9) break;
    double fraction = 1 / std::max(longest / 30, 1.0);
    std::optional<double> gain;
    Values trial(count);
    for (size_t halving = 0; halving < kMostHalvings; ++halving, fraction /= 2) {
      bool too_high = false;
      for (size_t band = 0; band < count; ++band) {
        trial[band] = std::clamp(step.change[band] + fraction * direction[band], -200.0, 200.0);
        too_high = too_high || trial[band] > highest[band];
      }
      if (too_high || sums.reach(trial) > reach) {
        step.cut_short = true;
      } else if (const double found = -sums.after(trial).rise - prior.rise(log_power, trial);
                 found >= step.gain) {
        gain = found;
        break;
      }
    }
    if (!gain) break;
    step.change = trial;
    const double gained = *gain - std::exchange(step.gain, *gain);
    if ((step.cut_short && fraction < 0.1) || gained < 1e-9 * std::min(step.gain, 1.0)) break;
  }
  step.cut_short = step.cut_short && sums.reach(step.change) > reach / 2;
  step.relative = std::sqrt(2 * step.gain / std::max(sums.total_information(), 1.0));
  return step;
}

}  // namespace fieldwright
