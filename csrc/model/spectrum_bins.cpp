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
  for (size_t shell = 0; shell < k.size(); ++shell) {
    if (k[shell] > edges.back()) continue;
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

void SpectrumBins::add_regressions(const Space& space, const Correlations& correlated) {
  const size_t degrees = space.component_shells();
  of_degrees.resize(degrees);
  // With TB alone, B's law is an inverse Wishart only if it is regressed on E too.
  const size_t last = space.components() - 1;
  const bool of_b =
      std::ranges::any_of(correlated.factors(), [=](const Correlations::Matrix& each) {
        return each[last] != Correlations::kIdentity[last];
      });
  for (size_t component = 1; component < last + (of_b ? 1 : 0); ++component) {
    for (size_t regressor = 0; regressor < component; ++regressor) {
      for (size_t degree = 2; degree < degrees; ++degree) {
        const std::int32_t own = of_shells[component * degrees + degree];
        const std::int32_t other = of_shells[regressor * degrees + degree];
        if (own < 0 || other < 0) continue;
        const Regression found{component, regressor, static_cast<size_t>(own),
                               static_cast<size_t>(other)};
        if (regressions.empty() || regressions.back().bin != found.bin ||
            regressions.back().regressor_bin != found.regressor_bin) {
          regressions.push_back(found);
        }
        of_degrees[degree].push_back(static_cast<std::uint32_t>(regressions.size() - 1));
      }
    }
  }
}

// The Jacobian of the matrix has each amplitude once for each regression on it.
void SpectrumBins::make_wishart(double index) {
  for (Regression& each : regressions) {
    each.weight = 2 * priors[each.bin].scale;
    each.relative = false;
    priors[each.bin].shape += index / 2;
    priors[each.regressor_bin].shape += index / 2 - 1;
  }
}

void SpectrumBins::set_coefficients(ConstView<double> coefficients) {
  for (const Regression& each : regressions) {
    if (!each.relative) priors[each.bin].scale = each.weight / 2;
  }
  for (size_t number = 0; number < regressions.size(); ++number) {
    Regression& each = regressions[number];
    each.coefficient = coefficients[number];
    if (!each.relative)
      priors[each.bin].scale += each.weight * each.coefficient * each.coefficient / 2;
  }
}

std::vector<double> SpectrumBins::coefficients() const {
  std::vector<double> values(regressions.size());
  std::ranges::transform(regressions, values.begin(), &Regression::coefficient);
  return values;
}

// L = L₀ D₀^½ (1 − m)⁻¹ D₀^-½, with the coefficients m.
Correlations SpectrumBins::correlations(const Space& space, ConstView<double> power,
                                        const Correlations& nominal) const {
  if (regressions.empty()) return nominal;
  const size_t degrees = space.component_shells();
  std::vector<Correlations::Matrix> factors(degrees);
  for (size_t degree = 0; degree < degrees; ++degree) {
    Correlations::Matrix& factor = factors[degree] = nominal.factor(degree);
    for (size_t i = of_degrees[degree].size(); i-- > 0;) {
      const Regression& each = regressions[of_degrees[degree][i]];
      const double slope = each.coefficient * std::sqrt(power[each.component * degrees + degree] /
                                                        power[each.regressor * degrees + degree]);
      for (auto& row : factor) row[each.regressor] += row[each.component] * slope;
    }
  }
  return Correlations(std::move(factors));
}

SpectrumBins component_bins(const Space& space, const SpectrumBins& scalar, double index,
                            ConstView<double> power, const Correlations& correlations) {
  const size_t degrees = space.component_shells();
  require(scalar.of_shells.size() >= degrees && power.size() == space.wavenumbers().size(),
          "the spectrum needs a bin for each shell");
  SpectrumBins bins;
  std::vector<bool> filled(space.components() * scalar.size(), space.components() == 1);
  for (size_t shell = 0; shell < power.size(); ++shell) {
    std::int32_t bin = power[shell] > 0 ? scalar.of_shells[shell % degrees] : -1;
    if (bin >= 0) {
      bin += static_cast<std::int32_t>(shell / degrees * scalar.size());
      filled.at(static_cast<size_t>(bin)) = true;
    }
    bins.of_shells.push_back(bin);
  }
  // Polarisation has no modes in a bin of ℓ < 2. Any proper prior will do for those.
  const InverseGamma idle = amplitude_prior(1, 5, HUGE_VAL);
  for (size_t bin = 0; bin < filled.size(); ++bin)
    bins.priors.push_back(filled[bin] ? scalar.priors[bin % scalar.size()] : idle);
  if (space.components() == 1) return bins;
  bins.add_regressions(space, correlations);
  bins.make_wishart(index);
  return bins;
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
  for (const Regression& each : regressions) --modes[each.bin];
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
