#include "linear/sphere_scales.hpp"

#include <algorithm>
#include <cmath>

#include "spaces/legendre.hpp"
#include "spaces/zonal.hpp"

namespace fieldwright {

namespace {

constexpr size_t kCoarsestDegree = 8;
constexpr size_t kFitUpdates = 100;

// The filters fall steeply, so the finest must reach beyond the last ℓ that the data constrain.
constexpr double kReach = 1.5;

double bessel_i0(double x) {
  double sum = 1;
  double term = 1;
  for (size_t k = 1; term > 1e-17 * sum; ++k) {
    term *= x * x / static_cast<double>(4 * k * k);
    sum += term;
  }
  return sum;
}

// Multiplicative updates keep the variances positive. They lower the squared relative misfit, in
// which each octave of ℓ counts alike, and too much variance costs more than too little.
void fit_variances(ConstView<double> spectrum, double weight, std::vector<Scale>& scales) {
  const size_t degrees = scales.front().filter.size();
  std::vector<double> model(degrees);
  for (size_t update = 0; update < kFitUpdates; ++update) {
    for (size_t l = 0; l < degrees; ++l) model[l] = spectrum[l] / (1 + weight * spectrum[l]);
    for (const auto& [filter, variance] : scales) {
      for (size_t l = 0; l < filter.size(); ++l) model[l] += variance * filter[l] * filter[l];
    }
    for (auto& [filter, variance] : scales) {
      double wanted = 0;
      double reached = 0;
      for (size_t l = 0; l < filter.size(); ++l) {
        if (spectrum[l] == 0) continue;
        const double share = filter[l] * filter[l] / spectrum[l] / static_cast<double>(l + 1);
        wanted += share;
        reached += share * model[l] / spectrum[l];
      }
      variance = reached > 0 ? variance * wanted / reached : 0;
    }
  }
}

}  // namespace

std::vector<double> kaiser_filter(size_t lmax, double beta) {
  std::vector<double> filter(lmax + 1);
  const double peak = bessel_i0(beta);
  for (size_t l = 0; l <= lmax; ++l) {
    const double place = static_cast<double>(l) / static_cast<double>(lmax + 1);
    filter[l] = bessel_i0(beta * std::sqrt(1 - place * place)) / peak;
  }
  return filter;
}

std::vector<Scale> fit_scales(ConstView<double> spectrum, double weight) {
  size_t last = spectrum.size() - 1;
  while (last > 0 && weight * spectrum[last] <= 1) --last;
  const size_t reach = static_cast<size_t>(kReach * static_cast<double>(last));
  size_t top = std::min(spectrum.size() - 1, std::max(reach, kCoarsestDegree));
  std::vector<Scale> scales;
  do {
    // The stronger the signal, the less of a blob may leak into what is observed.
    const double strongest = std::ranges::max(spectrum.subspan(top / 3, top - top / 3 + 1));
    const double beta = std::clamp(std::log1p(weight * strongest) / 2 + 0.8, 3.0, 20.0);
    scales.push_back({kaiser_filter(top, beta), strongest + 1 / weight});
    top /= 2;
  } while (4 * top >= 3 * kCoarsestDegree);
  fit_variances(spectrum, weight, scales);
  return scales;
}

std::vector<double> squared_kernel(ConstView<double> filter) {
  const auto root = [](size_t l) { return std::sqrt(static_cast<double>(2 * l + 1)); };
  const GaussRule rule(2 * filter.size());
  std::vector<double> coefficients(filter.size());
  for (size_t l = 0; l < filter.size(); ++l) coefficients[l] = filter[l] * root(l);
  std::vector<double> values(rule.weights.size());
  zonal_values(coefficients, rule.colatitudes, values);
  for (size_t i = 0; i < values.size(); ++i) values[i] *= values[i] * rule.weights[i];
  coefficients.resize(2 * filter.size() - 1);
  zonal_coefficients(rule.colatitudes, values, coefficients);
  const double total = coefficients[0];
  for (size_t l = 0; l < coefficients.size(); ++l) coefficients[l] /= total * root(l);
  return coefficients;
}

}  // namespace fieldwright
