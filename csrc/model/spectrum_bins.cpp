#include "model/spectrum_bins.hpp"

#include <algorithm>
#include <cmath>
#include <functional>
#include <utility>

#include "base/errors.hpp"

namespace fieldwright {

std::vector<std::int32_t> bins_of_shells(const Space& space, ConstView<double> edges) {
  require(
      edges.size() >= 2 && std::ranges::adjacent_find(edges, std::greater_equal()) == edges.end(),
      "The bins need two or more edges, which must increase.");
  const auto k = space.wavenumbers();
  std::vector<std::int32_t> bins(k.size(), -1);
  for (size_t shell = 0; shell < k.size() && k[shell] <= edges.back(); ++shell) {
    const auto above = std::upper_bound(edges.begin(), edges.end() - 1, k[shell]);
    bins[shell] = static_cast<std::int32_t>(above - edges.begin()) - 1;
  }
  return bins;
}

InverseGamma amplitude_prior(double index, double modes, double factor) {
  require(std::isfinite(index) && std::isfinite(modes) && modes >= 0 && factor > 1,
          "A prior needs a finite index, modes ≥ 0 and factor > 1.");
  return {index - 1 + modes / 2, modes / 2, -std::log(factor), std::log(factor)};
}

bool SpectrumBins::check(const Space& space) const {
  require(of_shells.size() == space.wavenumbers().size() &&
              std::cmp_less(std::ranges::max(of_shells), size()),
          "the spectrum needs a bin for each shell");
  if (std::ranges::max(of_shells) < 0) {
    throw InvalidInput(phrase("The bins hold no modes with power: k (or ℓ) runs from 0 to %g.",
                              space.wavenumbers().back()));
  }
  std::vector<double> modes(size(), 0.0);
  for (size_t shell = 0; shell < of_shells.size(); ++shell) {
    if (of_shells[shell] < 0) continue;
    modes[static_cast<size_t>(of_shells[shell])] += space.multiplicities()[shell];
  }
  bool proper = true;
  for (size_t bin = 0; bin < size(); ++bin) {
    const InverseGamma& prior = priors[bin];
    if (std::isfinite(prior.most)) continue;
    if (prior.shape + modes[bin] / 2 <= 0 || (modes[bin] == 0 && prior.scale == 0)) {
      throw InvalidInput(
          phrase("Bin %zu has %g modes, too few for this prior: its posterior is "
                 "improper. Use wider bins, or give the prior modes or a factor.",
                 bin, modes[bin]));
    }
    proper = proper && (prior.scale > 0 || prior.shape < 0);
  }
  return proper;
}

}  // namespace fieldwright
