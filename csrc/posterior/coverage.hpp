// How much the data weigh each cell: what a first guess of the posterior's variance needs.
#pragma once

#include "linear/whitening.hpp"
#include "posterior/posterior.hpp"

namespace fieldwright {

// The data's curvature is about Bᵀ W B, with a beam B and diagonal weights W.
struct Coverage {
  Buffer weights;        // empty if nothing is known of them
  Buffer squared_gains;  // the mode table of B², or empty for 1
  bool exact = false;    // it is W itself
};

Coverage linear_coverage(const Space& space, ConstView<WhitenedData> observations,
                         const Team& team);

// Of Laplace's approximation at this point. It leaves the posterior evaluated there, and free.
Coverage laplace_coverage(Posterior& posterior, Likelihood& likelihood, ConstView<double> point);

}  // namespace fieldwright
