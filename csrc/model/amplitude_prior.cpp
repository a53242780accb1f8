#include "model/amplitude_prior.hpp"

#include <algorithm>
#include <array>
#include <numeric>

#include "base/errors.hpp"

namespace fieldwright {

namespace {

constexpr size_t kPanels = 96;

// Where the energy is this far above its least, the density is negligible.
constexpr double kNegligible = 36;

// Marsaglia & Tsang (2000), which accepts 95% of its tries or more.
double log_of_gamma_draw(double shape, const RandomStream& stream) {
  const double boost = shape < 1 ? std::log(stream.uniform(0)[0]) / shape : 0;
  const double d = shape + (shape < 1 ? 1 : 0) - 1.0 / 3;
  for (std::uint64_t attempt = 1;; ++attempt) {
    double x = 0;
    stream.normal(8 * attempt, {&x, 1});
    const double v = std::pow(1 + x / std::sqrt(9 * d), 3);
    const double chance = stream.uniform(2 * attempt + 1)[0];
    if (v > 0 && std::log(chance) < x * x / 2 + d * (1 - v + std::log(v))) {
      return std::log(d * v) + boost;
    }
  }
}

// By four-point Gauss–Legendre quadrature.
template <typename Density>
double integrate(const Density& density, double start, double end) {
  const double middle = (start + end) / 2;
  const double half = (end - start) / 2;
  const auto pair = [&](double node) {
    return density(middle - half * node) + density(middle + half * node);
  };
  return half * (0.6521451548625461 * pair(0.3399810435848563) +
                 0.3478548451374538 * pair(0.8611363115940526));
}

double quantile(const InverseGamma& law, double probability) {
  const double peak = law.shape > 0 ? std::log(law.scale / law.shape) : HUGE_VAL;
  const double mode = std::clamp(peak, law.least, law.most);
  const auto rise = [&, floor = law.energy(mode)](double theta) {
    return law.energy(theta) - floor;
  };
  const auto end_towards = [&](double bound) {
    double offset = bound - mode;
    while (rise(mode + offset / 2) > kNegligible) offset /= 2;
    return mode + offset;
  };
  const auto density = [&](double theta) { return std::exp(-rise(theta)); };
  const double first = end_towards(law.least);
  const double width = (end_towards(law.most) - first) / kPanels;
  const auto edge = [&](size_t panel) { return first + width * static_cast<double>(panel); };
  std::array<double, kPanels + 1> masses{};
  for (size_t panel = 0; panel < kPanels; ++panel) {
    masses[panel + 1] = masses[panel] + integrate(density, edge(panel), edge(panel + 1));
  }
  const double wanted = probability * masses.back();
  const auto above = std::upper_bound(masses.begin() + 1, masses.end() - 1, wanted);
  const auto panel = static_cast<size_t>(above - masses.begin()) - 1;
  double low = edge(panel);
  double high = edge(panel + 1);
  for (int halving = 0; halving < 30; ++halving) {
    const double middle = (low + high) / 2;
    (masses[panel] + integrate(density, edge(panel), middle) < wanted ? low : high) = middle;
  }
  return (low + high) / 2;
}

}  // namespace

double InverseGamma::draw(const RandomStream& stream) const {
  require(std::isfinite(scale), "the field's power is not finite. Check the units of the power");
  if (std::isfinite(most - least)) return quantile(*this, stream.uniform(0)[0]);
  require(shape > 0 && scale > 0, "a bin has too few modes for this prior. Use wider bins");
  return std::log(scale) - log_of_gamma_draw(shape, stream);
}

}  // namespace fieldwright
