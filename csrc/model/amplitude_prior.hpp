// The distribution of a bin's amplitude A, before and after a field is known.
#pragma once

#include <cmath>

#include "base/random.hpp"

namespace fieldwright {

// The density of θ = log A is exp(−shape θ − scale exp(−θ)) from `least` to `most`, which are
// values of θ: an inverse gamma distribution of A (Jasche et al. 2010, Eqs. 53, 67, 69). As a prior
// it need not be proper.
struct InverseGamma {
  double shape = 0;
  double scale = 0;
  double least = -HUGE_VAL;
  double most = HUGE_VAL;

  double energy(double theta) const { return shape * theta + scale * std::exp(-theta); }
  double slope(double theta) const { return shape - scale * std::exp(-theta); }

  // Given `modes` modes whose squares, over their variances at A = 1, have this sum.
  InverseGamma given(double modes, double squares) const {
    return {shape + modes / 2, scale + squares / 2, least, most};
  }

  // A value of θ. Between bounds it comes from the inverse of the distribution function.
  double draw(const RandomStream& stream) const;
};

}  // namespace fieldwright
