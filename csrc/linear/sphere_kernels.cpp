#include "linear/sphere_kernels.hpp"

#include <algorithm>
#include <cmath>
#include <numbers>
#include <utility>

#include "linear/chord_table.hpp"
#include "linear/site_kernels.hpp"
#include "spaces/spectra.hpp"
#include "spaces/zonal.hpp"

namespace fieldwright {

namespace {

using std::numbers::pi;
using Indices = ChordTable::Indices;

// Of the spectrum, in logarithms, and how far beyond lmax it is continued. Slopes from 20 to 80
// give nearly the same iterations.
constexpr double kSteepestSlope = 30;
constexpr size_t kReach = 2;

// Points that coincide or are opposite are joined by a meridian. It is above the rounding of a
// direction, and far below that between neighbours.
constexpr double kTowardsMeridian = 1e-14;

// A spectrum that ends abruptly has a kernel that rings, which no neighbourhood screens. So the
// signal above such an edge, be it lmax, is continued downhill.
Gains continued(Gains roots) {
  roots.resize(kReach * roots.size(), 0.0);
  for (size_t l = 2; l < roots.size(); ++l) {
    const double least =
        roots[l - 1] * std::pow(1 - 1 / static_cast<double>(l), kSteepestSlope / 2);
    if (std::abs(roots[l]) < std::abs(least)) roots[l] = least;
  }
  return roots;
}

// The mode table of the stronger of one or two components.
Buffer strongest_variances(const Sphere& sphere, ConstView<Gains> roots, const Team& team) {
  return make_table(sphere, team, [&](size_t l) {
    return std::max(roots.front()[l] * roots.front()[l], roots.back()[l] * roots.back()[l]);
  });
}

// The variance that the modes of each degree give a point, times `factor(ℓ)`.
template <typename Factor>
Gains cross_power(const Sphere& sphere, const Gains& first, const Gains& second,
                  const Factor& factor) {
  Gains products = continued(first);
  const Gains others = continued(second);
  for (size_t l = 0; l < products.size(); ++l) {
    products[l] = products[l] * others[l] * sphere.cell_volume() *
                  factor(static_cast<double>(2 * l + 1) / (4 * pi));
  }
  return products;
}

class ScalarKernel final : public SiteKernel {
 public:
  ScalarKernel(const Sphere& sphere, const std::vector<std::vector<Gains>>& roots, const Team& team)
      : beams_(roots.size()), table_(sphere.lmax(), beams_ * beams_) {
    for (const auto& each : roots) {
      const Buffer variances = strongest_variances(sphere, each, team);
      errors_.emplace_back(sphere, variances, 2, 0);
      drifts_.emplace_back(sphere, variances, 2);
    }
    for (size_t pair = 0; pair < beams_ * beams_; ++pair) {
      const Gains coefficients =
          cross_power(sphere, roots[pair / beams_][0], roots[pair % beams_][0],
                      [](double modes) { return std::sqrt(modes); });
      table_.tabulate(
          pair,
          [&](ConstView<double> angles, View<double> values) {
            zonal_values(coefficients, angles, values);
          },
          team);
    }
  }

  void covariances(const SitePack& site, ConstView<SitePack> others, Pack* row) const override {
    for (size_t j = 0; j < others.size(); ++j) {
      Pack squared{};
      for (size_t axis = 0; axis < 3; ++axis) {
        const Pack apart = site.position[axis] - others[j].position[axis];
        squared += apart * apart;
      }
      row[j] = table_.place(squared);
    }
    if (beams_ == 1) {
      for (size_t j = 0; j < others.size(); ++j)
        row[j] = table_.at(row[j], Indices{}) + site.drift * others[j].drift;
      return;
    }
    for (size_t j = 0; j < others.size(); ++j) {
      Indices pairs;
      for (size_t lane = 0; lane < kLanes; ++lane)
        pairs[lane] =
            static_cast<std::int32_t>(site.component[lane] * beams_ + others[j].component[lane]);
      row[j] = table_.at(row[j], pairs) + site.drift * others[j].drift;
    }
  }

  double averaging_error(const Site& mean) const override {
    return errors_[mean.component](mean.spread);
  }

  double drift(std::uint32_t component, double radius) const override {
    return drifts_[component](radius);
  }

 private:
  size_t beams_;
  ChordTable table_;  // [beam][beam]
  std::vector<AveragingError> errors_;
  std::vector<LongWaveDrift> drifts_;
};

// Adds the sum over ℓ of the coefficients times Wigner's d^ℓ_{2,±2}, by its recurrence in ℓ.
void add_wigner_sums(ConstView<double> coefficients, double sign, ConstView<double> angles,
                     View<double> values) {
  std::vector<double> cosines(angles.size());
  std::vector<double> current(angles.size());
  std::vector<double> previous(angles.size(), 0.0);
  for (size_t i = 0; i < angles.size(); ++i) {
    cosines[i] = std::cos(angles[i]);
    current[i] = std::pow((1 + sign * cosines[i]) / 2, 2);
  }
  for (size_t degree = 2; degree < coefficients.size(); ++degree) {
    const auto l = static_cast<double>(degree);
    const double below = l * ((l + 1) * (l + 1) - 4);
    const double slope = (2 * l + 1) * l * (l + 1) / below;
    const double offset = -4 * sign * (2 * l + 1) / below;
    const double back = (l + 1) * (l * l - 4) / below;
    const double coefficient = coefficients[degree];
#pragma omp simd
    for (size_t i = 0; i < angles.size(); ++i) {
      const double value = current[i];
      values[i] += coefficient * value;
      current[i] = (slope * cosines[i] + offset) * value - back * previous[i];
      previous[i] = value;
    }
  }
}

// With axes along the great circle through two points, Q is correlated only with Q, and U with U
// (Kamionkowski, Kosowsky & Stebbins 1997). Their covariances are (ξ₊ ± ξ₋) / 2, where ξ± is the
// sum of (EE ± BB) d^ℓ_{2,±2}.
class SpinKernel final : public SiteKernel {
 public:
  SpinKernel(const Sphere& sphere, const std::vector<std::vector<Gains>>& roots, const Team& team)
      : beams_(roots.size()), table_(sphere.lmax(), 2 * beams_ * beams_) {
    for (const auto& each : roots) {
      const Buffer variances = strongest_variances(sphere, each, team);
      errors_.emplace_back(sphere, variances, 2, 0);
      drifts_.emplace_back(sphere, variances, 2);
    }
    for (size_t number = 0; number < 2 * beams_ * beams_; ++number) {
      const auto power = [&, pair = number / 2](size_t part) {
        return cross_power(sphere, roots[pair / beams_][part], roots[pair % beams_][part],
                           [](double modes) { return modes / 2; });
      };
      const double sign = number % 2 == 0 ? 1 : -1;
      Gains coefficients = power(0);
      add_scaled(Team(1), sign, power(1), coefficients);
      const auto function = [&](ConstView<double> angles, View<double> values) {
        add_wigner_sums(coefficients, sign, angles, values);
      };
      table_.tabulate(number, function, team);
    }
  }

  void covariances(const SitePack& site, ConstView<SitePack> others, Pack* row) const override {
    const Complex own = direction(site);
    const auto& [x, y, z] = site.position;
    for (size_t j = 0; j < others.size(); ++j) {
      const auto& there = others[j].position;
      const std::array<Pack, 3> apart{there[0] - x, there[1] - y, there[2] - z};
      const Pack squared = apart[0] * apart[0] + apart[1] * apart[1] + apart[2] * apart[2];
      // The way to the other point, in multiples of (e_θ, e_φ), from each of the two.
      const Pack across = x * apart[1] - y * apart[0];
      const Complex out{kTowardsMeridian - z * squared / 2 - apart[2], across};
      const Complex back{kTowardsMeridian - there[2] * squared / 2 + apart[2], -across};
      const Complex first = own.turned_back(out);
      const Complex second = direction(others[j]).turned_back(back);
      const Pack along = first.real * second.real;
      const Pack between = first.imag * second.imag;
      Indices pairs{};
      for (size_t lane = 0; beams_ > 1 && lane < kLanes; ++lane) {
        pairs[lane] = static_cast<std::int32_t>(
            2 * (site.component[lane] / 2 * beams_ + others[j].component[lane] / 2));
      }
      const Pack place = table_.place(squared);
      // The drift is a field of ℓ = 2, with as much B as E.
      const Pack drift = site.drift * others[j].drift * (1 - squared / 4) * (1 - squared / 4);
      row[j] = ((table_.at(place, pairs) + drift) * (along + between) +
                table_.at(place, pairs + 1) * (along - between)) /
               (out.norm() * back.norm());
    }
  }

  // Near a pole the axes turn from pixel to pixel, like a wave with k = 2 cot θ.
  double averaging_error(const Site& mean) const override {
    const auto& [x, y, z] = mean.position;
    const AveragingError& error = errors_[mean.component / 2];
    return error(mean.spread) + error.of_wave(2 * std::abs(z) / std::hypot(x, y), mean.spread);
  }

  double drift(std::uint32_t component, double radius) const override {
    return drifts_[component / 2](radius);
  }

  void project(Point& position) const override {
    const double length = std::hypot(position[0], position[1], position[2]);
    for (double& each : position) each /= length;
  }

 private:
  struct Complex {
    Pack real;
    Pack imag;

    Pack norm() const { return real * real + imag * imag; }

    // Times the square of the other's conjugate.
    Complex turned_back(const Complex& by) const {
      const Pack cosine = by.real * by.real - by.imag * by.imag;
      const Pack sine = 2 * by.real * by.imag;
      return {real * cosine + imag * sine, imag * cosine - real * sine};
    }
  };

  // How much of Q and of U a datum holds.
  static Complex direction(const SitePack& site) {
    Indices components;
    Indices admixtures;
    std::memcpy(&components, site.component.data(), sizeof components);
    std::memcpy(&admixtures, site.admixture.data(), sizeof admixtures);
    const Pack of_u = __builtin_convertvector(components & 1, Pack);
    return {1 - of_u + kUnitOfAdmixture * __builtin_convertvector(admixtures, Pack), of_u};
  }

  size_t beams_;
  ChordTable table_;  // [beam][beam][ξ₊ / 2, ξ₋ / 2]
  std::vector<AveragingError> errors_;
  std::vector<LongWaveDrift> drifts_;
};

}  // namespace

std::unique_ptr<SiteKernel> make_sphere_kernel(const Sphere& sphere,
                                               const std::vector<std::vector<Gains>>& roots,
                                               const Team& team) {
  if (roots[0].size() == 1) return std::make_unique<ScalarKernel>(sphere, roots, team);
  return std::make_unique<SpinKernel>(sphere, roots, team);
}

}  // namespace fieldwright
