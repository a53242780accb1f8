#pragma once

#include <cstddef>
#include <vector>

namespace fieldwright {

// The edge-preserving prior: the differences between neighbours of s, observed as zero. It is no
// Observation, since it has no data to fit, no noise to learn, and sees s before the link.
struct Edges {
  double scale = 0;             // zero if the data are to choose it
  std::vector<size_t> leading;  // as for a Lattice
};

class EdgeTerm;

}  // namespace fieldwright
