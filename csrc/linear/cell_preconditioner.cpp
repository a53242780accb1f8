#include "linear/cell_preconditioner.hpp"

#include <algorithm>
#include <cmath>

#include "base/vectors.hpp"
#include "spaces/spectra.hpp"

namespace fieldwright {

namespace {

// Where the two matched values lie between the least and the largest log(1 + w̄ S). These and the
// next two factors gave the fewest iterations over a range of surveys.
constexpr double kLowNode = 0.4;
constexpr double kHighNode = 0.7;
constexpr double kVarianceFactor = 2;
constexpr double kMostAboveTypical = 4;

// Filling makes an iteration dearer by half, and by more where rows could be skipped. It pays from
// this ratio of signal to noise in the strongest mode, over the square of the share that is seen.
constexpr double kLeastFilledSignal = 20;

// Weights are alike if the largest is at most this many times Σ W² / Σ W.
constexpr double kAlike = 1.2;

// With filling, the least eigenvalue is 1 but for the rounding of floats. Beyond this signal less
// is claimed, or the field's bound would be met while precise data are still missed by many times
// their noise.
constexpr double kLeastFilledEigenvalue = 0.8;
constexpr double kMostClaimedSignal = 4096;

constexpr size_t kSamplesInRow = 16;

// d stays in the range of a float, and is dropped where it is nothing beside a.
constexpr double kWidestBalance = 1e30;
constexpr double kNegligibleBalance = 1e-20;

// The w̄ for which 1 + w̄ σ² is the geometric mean of 1 + W σ² over a sample of observed cells.
double geometric_weight(const Stretches& stretches, ConstView<double> root_weight,
                        double variance) {
  const auto sampled = [&](const auto& term) {
    return stretches.sum([&](const Stretch& part) {
      const size_t step = 1 + part.length / kSamplesInRow;
      double sum = 0;
      for (size_t i = 0; i < part.length; i += step) {
        const double root = root_weight[part.cell + i];
        if (root != 0) sum += term(root * root);
      }
      return sum * static_cast<double>(step);
    });
  };
  const double observed = sampled([](double) { return 1.0; });
  const double logs = sampled([=](double weight) { return std::log1p(weight * variance); });
  return variance > 0 && observed > 0 ? std::expm1(logs / observed) / variance : 0;
}

// The sum of W / largest, or of its square.
double moment(const Stretches& stretches, ConstView<double> root_weight, double largest,
              bool second) {
  return stretches.sum([&](const Stretch& part) {
    return sum_range(0, part.length, [=, roots = &root_weight[part.cell]](size_t i) {
      const double share = roots[i] * roots[i] / largest;
      return second ? share * share : share;
    });
  });
}

}  // namespace

CellPreconditioner::CellPreconditioner(const Grid& grid, const Stretches& stretches,
                                       ConstView<double> root_weight, ConstView<double> covariance,
                                       const Team& team, bool may_fill)
    : inverse(covariance.size()) {
  largest_weight = stretches.max([&](const Stretch& part) {
    const double* roots = &root_weight[part.cell];
    double largest = 0;
#pragma omp simd reduction(max : largest)
    for (size_t i = 0; i < part.length; ++i) largest = std::max(largest, roots[i] * roots[i]);
    return largest;
  });
  const auto [least_variance, largest] = value_range(team, covariance);
  largest_variance = largest;
  const double variance = kVarianceFactor * table_variance(grid, covariance);
  const double first = moment(stretches, root_weight, largest_weight, false);
  const double second = moment(stretches, root_weight, largest_weight, true);
  exact = first == static_cast<double>(grid.whole_size()) || least_variance == largest_variance;
  // Σ W² / Σ W is the weight that the heavier cells have.
  const double typical =
      std::min(largest_weight > 0 ? largest_weight * second / first : 0,
               kMostAboveTypical * geometric_weight(stretches, root_weight, variance));
  const double seen = static_cast<double>(team.total(stretches.vector_size())) /
                      static_cast<double>(grid.whole_size());
  if (may_fill && !exact && typical * largest_variance * seen * seen > kLeastFilledSignal) {
    fill = plan_fill(grid, covariance, largest_weight, kAlike * second > first);
  }
  for_each_index(team, inverse.size(), [&, weight = fill ? fill->weight : typical](size_t entry) {
    inverse[entry] = 1 / (1 + weight * covariance[entry]);
  });
  if (fill) {
    least_eigenvalue = std::min(kLeastFilledEigenvalue,
                                kMostClaimedSignal / (1 + largest_weight * largest_variance));
    return;
  }
  direct = Array<float>(stretches.vector_size());
  balance = Array<float>(stretches.vector_size());

  const double bottom = std::log1p(typical * least_variance);
  const double top = std::log1p(typical * largest_variance);
  const double low = std::expm1(std::lerp(bottom, top, kLowNode));  // w̄ s
  const double high = std::expm1(std::lerp(bottom, top, kHighNode));
  const double least_inverse = std::exp(-top);
  const double per_typical = std::isnormal(typical) ? 1 / typical : 0;
  least_eigenvalue = -stretches.max([&](const Stretch& part) {
    const double* roots = &root_weight[part.cell];
    float* directs = direct.data() + part.start;
    float* balances = balance.data() + part.start;
    double least = 1;
#pragma omp simd reduction(min : least)
    for (size_t i = 0; i < part.length; ++i) {
      const double ratio = roots[i] * roots[i] * per_typical;
      const double matched = 1 / ((1 + ratio * low) * (1 + ratio * high));
      const double gain = matched * (1 + low) * (1 + high);
      const double a = matched * std::max(1 - ratio, 0.0);
      // Above w̄ the match would need a < 0, so there only the geometric mean is met.
      const double square = ratio <= 1 ? ratio * gain : std::sqrt(gain);
      const double d = square < kNegligibleBalance * a
                           ? 0
                           : std::clamp(std::sqrt(square), 1 / kWidestBalance, kWidestBalance);
      directs[i] = static_cast<float>(a);
      balances[i] = static_cast<float>(d);
      least = std::min(least, a + d * d * least_inverse);
    }
    return -least;
  });
}

}  // namespace fieldwright
