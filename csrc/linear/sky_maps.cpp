#include "linear/sky_maps.hpp"

#include <algorithm>

#include "base/vectors.hpp"

namespace fieldwright {

std::vector<SkyMap> sky_maps(const Sphere& sphere, ConstView<WhitenedData> observations,
                             size_t component, const Team& team) {
  const auto count_seen = [](ConstView<double> roots) {
    return roots.size() - static_cast<size_t>(std::ranges::count(roots, 0.0));
  };
  const size_t last = sphere.components() - 1;
  const bool spin = sphere.has_spin(component);
  std::vector<SkyMap> maps;
  Buffer modes(sphere.mode_count());
  size_t before = 0;
  for (const WhitenedData& observation : observations) {
    const ConstView<double> roots = observation.root_weight;
    SkyMap map{&observation,
               roots.subspan(component * sphere.cells(), sphere.cells()),
               before + count_seen(roots.first(component * sphere.cells())),
               {},
               {}};
    before += count_seen(roots);
    if (count_seen(map.root_weight) == 0) continue;
    if (spin && component == last && observation.mixing != nullptr)
      map.shares_of_q = observation.mixing->shares_of_q();
    fill(team, modes, 1);
    if (observation.filter != nullptr) observation.filter->apply(team, modes, modes, false);
    for (size_t part = spin ? last - 1 : 0; part <= (spin ? last : 0); ++part) {
      const double* first = &modes[part * sphere.scalar().mode_count()];
      map.beam.emplace_back(first, first + sphere.lmax() + 1);
    }
    maps.push_back(std::move(map));
  }
  return maps;
}

}  // namespace fieldwright
