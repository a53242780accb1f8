// A spectrum with an unknown amplitude in each bin (Jasche et al. 2010, §6).
#pragma once

#include <cstdint>
#include <vector>

#include "model/amplitude_prior.hpp"
#include "spaces/correlations.hpp"

namespace fieldwright {

// For each shell, its bin or −1. The last bin includes its upper edge.
std::vector<std::int32_t> bins_of_shells(const Space& space, ConstView<double> edges);

// The density of an amplitude A is A^−(index + modes / 2) exp(−modes / 2A), from 1 / factor to
// factor, which may be infinite (Eqs. 67 to 69).
InverseGamma amplitude_prior(double index, double modes, double factor);

// With several components, a bin of ℓ has a matrix of amplitudes. Let y be the field's modes over
// the Cholesky factor of the given spectra. Then y_c = Σ coefficient × y_j + an independent mode,
// summed over earlier components j, and the amplitude of c's own bin is the variance of that mode.
struct Regression {
  size_t component;
  size_t regressor;
  size_t bin;  // these two are their bins
  size_t regressor_bin;
  // The coefficient's prior is normal, with the variance of its bin's amplitude over the weight
  // and, if it is `relative`, over the regressor's amplitude.
  double weight = 1;
  bool relative = true;
  double coefficient = 0;

  double precision(ConstView<double> theta) const {
    return weight * std::exp((relative ? theta[regressor_bin] : 0) - theta[bin]);
  }
};

struct SpectrumBins {
  std::vector<std::int32_t> of_shells;  // negative where the amplitude stays 1
  std::vector<InverseGamma> priors;     // one for each bin

  // NOLINTBEGIN(readability-redundant-member-init): callers omit them
  std::vector<Regression> regressions = {};  // in the order of their components and regressors
  std::vector<std::vector<std::uint32_t>> of_degrees = {};  // those that hold at each ℓ
  // NOLINTEND(readability-redundant-member-init)

  size_t size() const { return priors.size(); }
  ConstView<std::uint32_t> regressions_at(size_t degree) const { return of_degrees[degree]; }

  // Adds relative regressions of E on T, and of B on those with which it is `correlated`.
  void add_regressions(const Space& space, const Correlations& correlated);

  // Makes the priors of the amplitudes and the regressions an inverse Wishart law together, with
  // the density |A|^−(index (size + 1) / 2 + modes / 2) exp(−modes tr A⁻¹ / 2).
  void make_wishart(double index);

  // Each amplitude's prior becomes that given these.
  void set_coefficients(ConstView<double> coefficients);
  std::vector<double> coefficients() const;

  // L for those, where amplitudes of 1 have this power and these correlations.
  Correlations correlations(const Space& space, ConstView<double> power,
                            const Correlations& nominal) const;

  // Throws if a bin has too few modes for its amplitude to be drawn. Returns whether the posterior
  // is proper for noisy data, too.
  bool check(const Space& space) const;
};

// The bins of all components, from those of a scalar field and the prior's power in each shell.
SpectrumBins component_bins(const Space& space, const SpectrumBins& scalar, double index,
                            ConstView<double> power, const Correlations& correlations);

inline constexpr const char* kImproperPrior =
    "With noise, this prior makes the posterior improper at zero power, and a chain that mixes "
    "well "
    "falls in. The default prior is proper, as is one with a factor.";

}  // namespace fieldwright
