// Multiplying a band-limited field on the sphere by a map, on the smallest grid that holds it.
#pragma once

#include <vector>

#include "spaces/legendre.hpp"
#include "spaces/ring_modes.hpp"

namespace fieldwright {

// G Yᵀ D Y G on L + 1 Gauss–Legendre rings, with gains G up to ℓ = L. For D = 1 it is exactly G².
class GaussMap {
 public:
  GaussMap(const Sphere& sphere, const std::vector<double>& gains, const Team& team);

  // The values, at this grid's points, of the field with these modes times `gains`. The gains may
  // reach 2 L. The order of the points is private.
  Buffer sample(const Sphere& sphere, const std::vector<double>& gains,
                ConstView<double> modes) const;

  // Sets D, at points in the order of sample().
  void set_map(Buffer values);

  void add_product(ConstView<double> input, View<double> output);

 private:
  struct Worker {
    Array<Pack> line;
    Array<Pack> work;
  };

  // Calls body(first ring of a pack, its values along φ, the worker) for each pack of rings.
  void for_ring_packs(const RingModes& rings, const RealFft& fft, std::vector<Worker>& workers,
                      FunctionRef<void(size_t, const Pack*, Worker&)> body) const;
  std::vector<Worker> make_workers(const RealFft& fft) const;

  GaussRule rule_;
  Team team_;
  RingModes rings_;
  RealFft fft_;
  std::vector<Worker> workers_;
  Buffer map_;  // D times each point's area: [pack of rings][φ][ring in the pack]
};

}  // namespace fieldwright
