// The prior of a density field: Gaussian in δ, or in log(1 + δ) (Kitaura et al. 2010, §2.3).
#pragma once

#include "spaces/space.hpp"

namespace fieldwright {

// Of the latent field.
struct PriorMoments {
  double mean;      // Eq. 16, which gives δ a mean of zero
  double variance;  // of a cell
  double clipped;   // the negative variance that was left out, as a share
};

// A filter whose prior has lost more than this no longer has the spectrum that was asked for.
inline constexpr double kMostClipped = 0.1;

// Takes the mode table of δ or, if `of_log`, of log(1 + δ), and leaves that of the latent field.
PriorMoments make_density_prior(const Space& space, const Team& team, bool lognormal, bool of_log,
                                View<double> table);

}  // namespace fieldwright
