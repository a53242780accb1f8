// The geometry of HEALPix pixels (Górski et al. 2005), for many at once.
#pragma once

#include <cstdint>

#include "base/view.hpp"

namespace fieldwright {

// Where a pixel has several numbers, an array holds the first of all pixels, then the second, …
struct Healpix {
  using Index = std::int64_t;

  // A vector may have any length. That of length zero counts as the north pole.
  void pixels_of(ConstView<double> vectors, View<Index> pixels) const;
  void centres(ConstView<Index> pixels, View<double> vectors) const;

  // x and y within a face, and the face.
  void to_faces(ConstView<Index> pixels, View<Index> places) const;
  void from_faces(ConstView<Index> places, View<Index> pixels) const;

  // Eight for each pixel, with -1 for one that is missing.
  void neighbours(ConstView<Index> pixels, View<Index> found) const;
  void to_ring(ConstView<Index> pixels, View<Index> in_rings) const;

  // The largest angle between a pixel's centre and its corners.
  double largest_radius() const;

  Index nside;
  bool nested;
};

}  // namespace fieldwright
