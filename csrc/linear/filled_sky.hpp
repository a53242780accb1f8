// Whitened data on a masked sphere, continued over all of it.
#pragma once

#include <array>
#include <cstdint>
#include <vector>

#include "linear/sky_maps.hpp"

namespace fieldwright {

// Each pixel takes the value of its most precise datum or, if it has none, of a nearest pixel that
// has. It refers to the sphere, which is a scalar one. The data are numbered as in a Measurement.
class FilledSky {
 public:
  FilledSky(const Sphere& sphere, ConstView<SkyMap> observations, const Team& team);

  // The map of these data. What it has of the harmonics with ℓ < `degrees` ≤ 2 is taken out of the
  // mask's interior, as far as that can hold them.
  void write_map(ConstView<double> data, size_t degrees, View<double> map) const;

  // The data's weights in the filled map's sum with 1, x, y or z, up to a factor.
  void write_quadrature(size_t harmonic, View<double> weights) const;

 private:
  using Harmonics = std::array<double, 4>;

  void flood_mask();

  // Calls body(pixel, its harmonics) along a ring.
  template <typename Body>
  void for_pixels(size_t ring, const Body& body) const;

  // Of term(pixel, its harmonics) times the harmonics.
  template <typename Term>
  Harmonics sum_pixels(const Term& term) const;

  const Sphere& sphere_;
  Team team_;
  double unit_ = 0;  // of W^½, which keeps floats in their range
  Array<std::uint32_t> sources_;
  Array<float> deviations_;              // of each pixel's source: unit / W^½
  Array<std::uint16_t> depths_;          // how many pixels away that is
  std::array<Harmonics, 4> overlaps_{};  // of the harmonics, with the depth as weight
};

}  // namespace fieldwright
