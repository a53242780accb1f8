// A spectrum with an unknown amplitude in each bin (Jasche et al. 2010, §6).
#pragma once

#include <cstdint>
#include <vector>

#include "model/amplitude_prior.hpp"
#include "spaces/space.hpp"

namespace fieldwright {

// For each shell, its bin or −1. The last bin includes its upper edge.
std::vector<std::int32_t> bins_of_shells(const Space& space, ConstView<double> edges);

// The density of an amplitude A is A^−(index + modes / 2) exp(−modes / 2A), from 1 / factor to
// factor, which may be infinite (Eqs. 67 to 69).
InverseGamma amplitude_prior(double index, double modes, double factor);

struct SpectrumBins {
  std::vector<std::int32_t> of_shells;  // negative where the amplitude stays 1
  std::vector<InverseGamma> priors;     // one for each bin

  size_t size() const { return priors.size(); }

  // Throws if a bin has too few modes for its amplitude to be drawn. Returns whether the posterior
  // is proper for noisy data, too.
  bool check(const Space& space) const;
};

inline constexpr const char* kImproperPrior =
    "With noise, this prior makes the posterior improper at zero power, and a chain that mixes "
    "well "
    "falls in. The default prior is proper, as is one with a factor.";

}  // namespace fieldwright
