#include "solvers/operator_root.hpp"

#include <algorithm>
#include <bit>
#include <cmath>
#include <numbers>
#include <utility>

#include "base/errors.hpp"
#include "base/random.hpp"
#include "base/vectors.hpp"
#include "spaces/real_fft.hpp"

namespace fieldwright {

namespace {

constexpr size_t kFirstCheck = 32;
constexpr size_t kMostLanczosSteps = 32768;
constexpr double kLargestCondition = 1e10;

constexpr const char* kNearlySingular =
    "the noise covariance is not positive definite, or too nearly singular to be used as an "
    "operator. Add white noise to its diagonal, or pass it as a dense matrix";

struct Tridiagonal {
  std::vector<double> diagonal;
  std::vector<double> below;  // one more than the matrix has

  // The number of eigenvalues under `shift`, from the signs of the pivots.
  size_t count_under(double shift) const {
    size_t count = 0;
    double pivot = 1;
    for (size_t i = 0; i < diagonal.size(); ++i) {
      pivot = diagonal[i] - shift - (i == 0 ? 0 : below[i - 1] / pivot * below[i - 1]);
      if (pivot <= 0) ++count;
      if (pivot == 0) pivot = -std::numeric_limits<double>::min();
    }
    return count;
  }

  // By bisection, counting from the lowest.
  double eigenvalue(size_t index) const {
    double high = std::ranges::max(diagonal) + 2 * std::ranges::max(below);
    double low = 0;
    for (int halving = 0; halving < 60; ++halving) {
      const double middle = (low + high) / 2;
      (count_under(middle) > index ? high : low) = middle;
    }
    return high;
  }
};

}  // namespace

EigenvalueRange estimate_eigenvalue_range(SymmetricProduct apply, size_t size, size_t most_steps,
                                          const Team& team, const Layout* layout) {
  Buffer current(size);
  Buffer previous(size);
  Buffer next(size);
  RandomStream{.purpose = Purpose::kProbe}.normal(
      team, layout != nullptr ? *layout : Layout::stacked(team, size), next);
  fill(team, current, 0);
  double length = std::sqrt(dot(team, next, next));
  Tridiagonal matrix;
  EigenvalueRange range{0, HUGE_VAL, false};
  double earlier_lowest = HUGE_VAL;
  for (size_t steps = 1; steps <= std::max(most_steps, 2 * kFirstCheck); ++steps) {
    std::swap(previous, current);
    for_each_index(team, size, [&](size_t i) { current[i] = next[i] / length; });
    apply(current, next);
    add_scaled(team, -length, previous, next);
    const double diagonal = dot(team, current, next);
    add_scaled(team, -diagonal, current, next);
    length = std::sqrt(dot(team, next, next));
    if (!(diagonal > 0 && std::isfinite(length))) break;
    matrix.diagonal.push_back(diagonal);
    matrix.below.push_back(length);

    const bool exhausted = length <= 1e-13 * diagonal;
    if (!exhausted && (steps < kFirstCheck || !std::has_single_bit(steps))) continue;
    const double lowest = matrix.eigenvalue(0);
    const double highest = matrix.eigenvalue(steps - 1);
    range = {lowest / 2, highest * 1.05, false};
    if (lowest * kLargestCondition <= highest) break;
    // An unresolved end of the spectrum moves about fourfold when the steps are doubled.
    if (exhausted || lowest > 0.9 * earlier_lowest) return {range.lowest, range.highest};
    earlier_lowest = lowest;
  }
  return range;
}

EigenvalueRange find_eigenvalue_range(SymmetricProduct apply, size_t size, const Team& team) {
  const EigenvalueRange range = estimate_eigenvalue_range(apply, size, kMostLanczosSteps, team);
  require(range.resolved, kNearlySingular);
  return range;
}

OperatorRoot::OperatorRoot(const EigenvalueRange& range, size_t size)
    : range_(range), current_(size), previous_(size), image_(size) {
  // The terms fall by exp(−2 / √condition) each.
  const auto terms = static_cast<size_t>(12 * std::sqrt(range.highest / range.lowest)) + 8;
  const RealFft fft(std::bit_ceil(4 * terms), true);
  const auto nodes = static_cast<double>(fft.length());
  Buffer values(fft.length());
  Buffer work(fft.work_size());
  for (size_t i = 0; i < values.size(); ++i) {
    const double x = std::cos(2 * std::numbers::pi * static_cast<double>(i) / nodes);
    values[i] = std::sqrt(std::lerp(range.lowest, range.highest, (1 + x) / 2));
  }
  const double* sums = fft.forward(values.data(), work.data());
  coefficients_.push_back(sums[0] / nodes);
  for (size_t n = 1; n < terms; ++n) coefficients_.push_back(2 * sums[2 * n - 1] / nodes);
}

void OperatorRoot::apply(SymmetricProduct product, const Team& team, View<double> vector) {
  const double centre = (range_.highest + range_.lowest) / 2;
  const double half_width = (range_.highest - range_.lowest) / 2;
  copy(team, vector, current_);
  fill(team, previous_, 0);
  for_each_index(team, vector.size(), [&](size_t i) { vector[i] *= coefficients_[0]; });
  for (size_t n = 1; n < coefficients_.size(); ++n) {
    product(current_, image_);
    const double factor = (n == 1 ? 1 : 2) / half_width;
    for_each_index(team, vector.size(), [&](size_t i) {
      previous_[i] = factor * (image_[i] - centre * current_[i]) - previous_[i];
      vector[i] += coefficients_[n] * previous_[i];
    });
    std::swap(previous_, current_);
  }
}

}  // namespace fieldwright
