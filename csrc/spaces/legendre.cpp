#include "spaces/legendre.hpp"

#include <ducc0/infra/useful_macros.h>  // names the namespace of the next header
#include <ducc0/math/gl_integrator.h>

#include <algorithm>
#include <array>
#include <cmath>
#include <numbers>

namespace fieldwright {

namespace {

// A value is kept as scaled × 2^(−kShift × shifts), and counts as zero while it has any shifts.
constexpr int kShift = 200;
constexpr double kOneShift = 0x1p-200;
constexpr size_t kStepsPerCheck = 8;

struct Scaled {
  double value;
  int shifts;
};

Scaled scaled_power(double base, size_t power) {
  constexpr size_t kSafePower = 1000;  // of a number from ½ to 1
  int base_exponent = 0;
  const double fraction = std::frexp(base, &base_exponent);
  int exponent = base_exponent * static_cast<int>(power);
  double value = 1;
  for (size_t done = 0; done < power; done += kSafePower) {
    int gained = 0;
    const auto part = static_cast<double>(std::min(kSafePower, power - done));
    value = std::frexp(value * std::pow(fraction, part), &gained);
    exponent += gained;
  }
  const int shifts = std::max(0, -exponent / kShift);
  return {std::ldexp(value, exponent + shifts * kShift), shifts};
}

}  // namespace

Legendre::Legendre(size_t order, size_t lmax) : order_(order) {
  const auto m = static_cast<double>(order);
  double square = (2 * m + 1) / (4 * std::numbers::pi);
  for (size_t k = 1; k <= order; ++k) square *= 1 - 0.5 / static_cast<double>(k);
  first_factor_ = (order % 2 == 0 ? 1 : -1) * std::sqrt(square);
  // cos θ λ_ℓ = c_{ℓ+1} λ_{ℓ+1} + c_ℓ λ_{ℓ−1}
  double coupling = 0;
  for (size_t degree = order; degree <= lmax; ++degree) {
    const auto next = static_cast<double>(degree + 1);
    const double next_coupling = std::sqrt((next * next - m * m) / (4 * next * next - 1));
    steps_.push_back({1 / next_coupling, coupling / next_coupling});
    coupling = next_coupling;
  }
}

void Legendre::evaluate(ConstView<double> colatitudes, double* values, size_t stride) const {
  std::array<double, kNodes> cosine{};
  std::array<double, kNodes> current{};
  std::array<double, kNodes> previous{};
  std::array<double, kNodes> shifts{};
  for (size_t i = 0; i < colatitudes.size(); ++i) {
    const Scaled start = scaled_power(std::sin(colatitudes[i]), order_);
    cosine[i] = std::cos(colatitudes[i]);
    current[i] = first_factor_ * start.value;
    shifts[i] = start.shifts;
  }
  for (size_t row = 0; row < steps_.size(); ++row) {
    const Step step = steps_[row];
    double* target = values + row * stride;
#pragma omp simd
    for (size_t i = 0; i < kNodes; ++i) {
      const double value = current[i];
      target[i] = shifts[i] == 0 ? value : 0;
      current[i] = step.current * cosine[i] * value - step.previous * previous[i];
      previous[i] = value;
    }
    if (row % kStepsPerCheck != 0) continue;
#pragma omp simd
    for (size_t i = 0; i < kNodes; ++i) {
      const bool grown = shifts[i] > 0 && std::abs(current[i]) > 1;
      current[i] *= grown ? kOneShift : 1;
      previous[i] *= grown ? kOneShift : 1;
      shifts[i] -= grown ? 1 : 0;
    }
  }
}

GaussRule::GaussRule(size_t nodes) {
  const ducc0::GL_Integrator rule(nodes);
  colatitudes = rule.thetas();
  weights = rule.weights();  // symmetric, so in either order
  std::ranges::sort(colatitudes);
}

}  // namespace fieldwright
