#include "sampling/sampled_spectrum.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "base/errors.hpp"
#include "base/vectors.hpp"

namespace fieldwright {

namespace {

constexpr double kWall = 100;

// Keeps a value on the bound finite.
constexpr double kInside = 1 - 1e-12;

// Adds rootᵀ (root θ − centre) to the gradient, and returns the energy.
double add_smoothness(const SampledSpectrum& spectrum, ConstView<double> theta, bool centred,
                      View<double> gradient) {
  const size_t size = spectrum.size();
  double energy = 0;
  for (size_t row = 0; row < spectrum.centre.size(); ++row) {
    const double* weights = &spectrum.root[row * size];
    const double bend = sum_range(0, size, [=](size_t b) { return weights[b] * theta[b]; }) -
                        (centred ? spectrum.centre[row] : 0);
    for (size_t b = 0; b < size; ++b) gradient[b] += bend * weights[b];
    energy += bend * bend / 2;
  }
  return energy;
}

}  // namespace

double SampledSpectrum::energy(ConstView<double> theta, View<double> gradient) const {
  double energy = add_smoothness(*this, theta, true, gradient);
  for (size_t b = 0; b < size(); ++b) {
    energy += bins.priors[b].energy(theta[b]);
    gradient[b] += bins.priors[b].slope(theta[b]);
  }
  for (const Regression& each : bins.regressions) {
    if (!each.relative) continue;  // the others are part of their bins' priors
    const double square = each.precision(theta) * each.coefficient * each.coefficient;
    energy += (square + theta[each.bin] - theta[each.regressor_bin]) / 2;
    gradient[each.bin] += (1 - square) / 2;
    gradient[each.regressor_bin] -= (1 - square) / 2;
  }
  return energy;
}

double SampledSpectrum::wall(ConstView<double> theta, View<double> gradient) const {
  const double rise = sum_range(0, ramp.size(), [&](size_t b) { return ramp[b] * theta[b]; });
  const double excess = ramp.empty() ? 0 : std::max(rise - ramp_limit, 0.0);
  for (size_t b = 0; b < ramp.size(); ++b) gradient[b] += excess * ramp[b];
  double total = 0;
  for (size_t b = 0; b < log_shares.size(); ++b) total += std::exp(theta[b] + log_shares[b]);
  if (total <= 1) return excess * excess / 2;
  const double past = std::log(total);
  for (size_t b = 0; b < size(); ++b)
    gradient[b] += kWall * past * std::exp(theta[b] + log_shares[b]) / total;
  return (kWall * past * past + excess * excess) / 2;
}

double SampledSpectrum::to_free(size_t bin, double theta) const {
  const double reach = bins.priors[bin].most;
  if (std::isinf(reach)) return theta;
  return reach * std::atanh(std::clamp(theta / reach, -kInside, kInside));
}

double SampledSpectrum::from_free(size_t bin, double free) const {
  const double reach = bins.priors[bin].most;
  return std::isinf(reach) ? free : reach * std::tanh(free / reach);
}

double SampledSpectrum::slope(size_t bin, double free) const {
  const double cosh = std::cosh(free / bins.priors[bin].most);
  return 1 / (cosh * cosh);
}

ParameterMetric::ParameterMetric(const SampledSpectrum& spectrum, Values diagonal)
    : spectrum_(&spectrum), diagonal_(std::move(diagonal)) {
  if (!spectrum.is_coupled()) return;
  const size_t size = diagonal_.size();
  const size_t bins = spectrum.size();
  Buffer matrix(size * size);
  std::ranges::fill(matrix, 0.0);
  for (size_t row = 0; row < spectrum.centre.size(); ++row) {
    const double* weights = &spectrum.root[row * bins];
    for (size_t j = 0; j < bins; ++j) {
      for (size_t i = j; weights[j] != 0 && i < bins; ++i)
        matrix[j * size + i] += weights[j] * weights[i];
    }
  }
  for (size_t i = 0; i < size; ++i) matrix[i * size + i] += diagonal_[i];
  require(factor_.emplace(std::move(matrix), size, Team(1)).exists(),
          "The spectrum's prior is too stiff to sample. Raise smoothness, or use fewer bins.");
}

void ParameterMetric::whiten(View<double> offset) const {
  Values product(offset.size());
  for (size_t i = 0; i < offset.size(); ++i) product[i] = diagonal_[i] * offset[i];
  add_smoothness(*spectrum_, offset, false, product);
  whiten_gradient(product);
  std::ranges::copy(product, offset.begin());
}

void ParameterMetric::colour(View<double> white) const {
  if (factor_) return factor_->solve_transposed(white);
  whiten_gradient(white);
}

void ParameterMetric::whiten_gradient(View<double> gradient) const {
  if (factor_) return factor_->solve(gradient);
  for (size_t i = 0; i < gradient.size(); ++i) gradient[i] /= std::sqrt(diagonal_[i]);
}

}  // namespace fieldwright
