// The posterior's variance in each cell from a few Gaussian draws, without their speckle.
#pragma once

#include <cstdint>

#include "posterior/coverage.hpp"

namespace fieldwright {

// Sums over draws 0, 1, … of a field's squares: plain, and with the signs +, −, +, …
template <typename Real>
struct SquareSums {
  View<Real> plain;
  View<Real> alternating;
};

void add_squares(ConstView<double> field, std::uint64_t draw, SquareSums<double> sums,
                 const Team& team);

// For a draw of the Wiener filter less its mean, adds the squares of the rest of the prior draw
// from which it was made. The two parts are independent, and their variances add up to the prior's.
void add_explained_squares(const Space& space, ConstView<double> variances,
                           ConstView<double> fluctuation, std::uint64_t seed, std::uint64_t draw,
                           SquareSums<double> sums, const Team& team,
                           const Correlations& correlations = {});

struct DrawSums {
  size_t count;
  SquareSums<const double> fluctuations;
  SquareSums<const double> explained;  // may be empty
};

// It starts from `local_variance`, and takes from the draws whatever they show to be wrong with
// that; so a poor coverage costs precision, and no more. No cell ends further from the mean square
// of its own draws than chance allows. `variances` is the prior's mode table.
void despeckle(const Space& space, ConstView<double> variances, Coverage coverage,
               const DrawSums& sums, const Team& team, View<double> variance,
               const Correlations& correlations = {});

}  // namespace fieldwright
