// An approximation of the posterior's variance in each cell that needs no solve.
#pragma once

#include "posterior/coverage.hpp"

namespace fieldwright {

// In units of the prior's variance.
struct LocalVariance {
  Buffer variance;
  Array<float> without_own;  // given all data but the cell's own
  Array<float> imbalance;    // by how much its surroundings outweigh a faint, even coverage
};

// A cell's variance is 1 / (w + 1 / c), with its own weight w and its variance c given all other
// cells. For even weights c is a sum over modes. Each cell takes the c of that even weight at which
// the departures of its surroundings, each taken alone, cancel: a local form of the coherent
// potential approximation (Soven 1967). It is exact for even weights and for a white spectrum, and
// off by up to tens of percent beside a sharp edge.
LocalVariance local_variance(const Space& space, ConstView<double> variances,
                             const Coverage& coverage, const Team& team);

}  // namespace fieldwright
