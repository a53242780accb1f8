// What is known of a density field 1 + δ. Nothing here owns what it refers to.
#pragma once

#include <algorithm>
#include <cstdint>
#include <functional>
#include <vector>

#include "model/observation.hpp"

namespace fieldwright {

// A rate 1 + δ_g that could turn negative goes on as an exponential below this value.
inline constexpr double kRateFloor = 0.05;

// Under the lognormal prior, a linear bias of at most 1 needs none.
constexpr double linear_rate_floor(double strength) {
  return std::clamp(strength - 1, 0.0, kRateFloor);
}

// How the rate of galaxies, 1 + δ_g, follows from δ.
struct Bias {
  enum class Kind : std::uint8_t {
    kLinear,    // 1 + strength × δ
    kPowerLaw,  // amplitude × (1 + δ)^strength
    kFiltered,  // 1 + δ, with each shell of δ multiplied by its gain
    kFunction,
  };

  // For each density 1 + δ, writes the rate and its first two derivatives: three fields in a row.
  using Function = std::function<void(ConstView<double> density, View<double> rates)>;

  Kind kind = Kind::kLinear;
  double strength = 1;
  double amplitude = 1;
  double floor = 0;  // see poisson_energy
  ConstView<double> gains;
  Function function;
};

struct Catalogue {
  ConstView<double> counts;
  ConstView<double> expected;  // zero where nothing is observed; or one value for all cells
  Bias bias;

  double expected_in(size_t cell) const { return expected[expected.size() > 1 ? cell : 0]; }
};

// The latent field s has this mean and these variances, a mode table. The density is exp(s) under
// the lognormal prior, and 1 + s under the Gaussian one.
struct DensityModel {
  bool lognormal = true;
  double mean = 0;
  ConstView<double> variances;
  std::vector<Catalogue> catalogues;
  std::vector<Observation> measurements;  // of δ, with Gaussian noise that has been whitened
};

}  // namespace fieldwright
