// The data in a sphere's pixels, one component at a time.
#pragma once

#include <vector>

#include "linear/whitening.hpp"
#include "spaces/sphere.hpp"

namespace fieldwright {

using Gains = std::vector<double>;  // for each ℓ

// An observation's I, Q or U.
struct SkyMap {
  const WhitenedData* observation;
  ConstView<double> root_weight;
  size_t first_datum;             // as a Measurement numbers them
  ConstView<double> shares_of_q;  // that were taken from U to whiten it; empty for none
  std::vector<Gains> beam;        // on T, or on E and on B
};

// Those that hold any data. All observations must be in the cells.
std::vector<SkyMap> sky_maps(const Sphere& sphere, ConstView<WhitenedData> observations,
                             size_t component, const Team& team);

}  // namespace fieldwright
