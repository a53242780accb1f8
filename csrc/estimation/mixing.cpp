#include "estimation/mixing.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "solvers/cholesky.hpp"

namespace fieldwright {

namespace {

constexpr size_t kMemory = 5;

// No element is extrapolated further than the first, or the second if it has next to no weight.
constexpr double kFurthest = 0.7;
constexpr double kFurthestUnweighted = 5;

}  // namespace

void AndersonMixer::adapt_damping(ConstView<double> residual, ConstView<double> weights) {
  const auto product = [&](ConstView<double> left, ConstView<double> right) {
    return sum_each_index(team_, weights.size(),
                          [=](size_t i) { return weights[i] * left[i] * weights[i] * right[i]; });
  };
  const Values& before = history_.back().residual;
  if (product(residual, residual) > 2 * product(before, before)) {
    if (product(residual, before) < 0) damping_ = std::max(damping_ / 2, 0.25);
    forget();
  } else {
    damping_ = std::min(1.2 * damping_, 1.0);
  }
}

// Of each earlier entry, in the combination of least residual.
Values AndersonMixer::amounts(ConstView<double> weights) const {
  const size_t count = history_.size() - 1;
  const double* last = history_.back().residual.data();
  const auto change = [&](size_t entry) {
    return [=, old = history_[entry].residual.data()](size_t i) {
      return weights[i] * (last[i] - old[i]);
    };
  };
  Buffer products(count * count);
  Values result(count);
  for (size_t row = 0; row < count; ++row) {
    const auto own = change(row);
    for (size_t column = row; column < count; ++column) {
      products[row * count + column] =
          sum_each_index(team_, weights.size(),
                         [=, other = change(column)](size_t i) { return own(i) * other(i); });
    }
    products[row * (count + 1)] += 1e-6 * products[row * (count + 1)] + 1e-300;
    result[row] = sum_each_index(team_, weights.size(),
                                 [=](size_t i) { return own(i) * weights[i] * last[i]; });
  }
  const Cholesky factor(std::move(products), count, team_);
  if (!factor.exists()) return Values(count, 0.0);
  factor.solve(result);
  factor.solve_transposed(result);
  return result;
}

Values AndersonMixer::next(Values point, Values residual, ConstView<double> weights) {
  if (!history_.empty()) adapt_damping(residual, weights);
  Values plain = point;
  add_scaled(team_, damping_, residual, plain);
  if (history_.size() > kMemory) history_.pop_front();
  history_.push_back({std::move(point), std::move(residual)});
  if (history_.size() == 1) return plain;

  Values correction(plain.size(), 0.0);
  const Values shares = amounts(weights);
  for (size_t entry = 0; entry < shares.size(); ++entry) {
    const Entry& old = history_[entry];
    for_each_index(team_, plain.size(), [&, share = shares[entry]](size_t i) {
      correction[i] += share * (old.point[i] + damping_ * old.residual[i] - plain[i]);
    });
  }
  const double light = 1e-2 * std::ranges::max(weights);
  double excess = 1;
  for (size_t i = 0; i < plain.size(); ++i) {
    excess = std::max(
        excess, std::abs(correction[i]) / (weights[i] > light ? kFurthest : kFurthestUnweighted));
  }
  add_scaled(team_, 1 / excess, correction, plain);
  return plain;
}

}  // namespace fieldwright
