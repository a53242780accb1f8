#include "estimation/uncertainty.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <numbers>
#include <numeric>
#include <optional>

#include "base/errors.hpp"
#include "solvers/eigenvalues.hpp"

namespace fieldwright {

namespace {

// Beyond this, the uncertainty of a log power only says that it is unknown.
constexpr double kWidestLogStd = 30;

// Bands this far apart share a probe of the Fisher matrix.
constexpr size_t kColours = 12;

// How many times the posterior variance that of a spectrum which the data allow may be.
constexpr double kHiddenVariance = 2;
constexpr double kHiddenLognormalVariance = 1.5;  // its own variance is already on the low side

// Where a component's power that the data cannot rule out begins, if that would multiply its
// posterior variance by more than `limit`.
std::optional<double> least_hidden_k(const Bands& bands, const BandSums& sums,
                                     const BandSpectrum& spectrum, size_t component, double limit) {
  const Values& k = bands.k();
  const auto [first, end] = bands.of_component(component);
  double variance = 0;
  Values hidden(end, 0.0);
  for (size_t band = first; band < end; ++band) {
    double information = 0;
    for (size_t other = first; other < end; ++other) {
      const bool in_octave =
          std::max(k[band] / k[other], k[other] / k[band]) <= std::numbers::sqrt2;
      information += in_octave ? sums.information(other) : 0;
    }
    // Where the information grows as the power squared, this factor makes an octave detectable.
    const double allowed =
        std::min(std::exp(std::sqrt(spectrum.log_covariance[band * (bands.size() + 1)])),
                 1 + 1 / std::sqrt(std::max(information, 1e-300)));
    const double measured = std::clamp(sums.measured[band] / sums.modes[band], 0.0, 1.0);
    const double own = sums.modes[band] * spectrum.power[band] * (1 - measured);
    variance += own;
    hidden[band] = hidden[band - 1] + own * allowed / (1 + measured * (allowed - 1)) - own;
  }
  if (!(hidden.back() > (limit - 1) * variance)) return {};
  const auto lowest = std::ranges::lower_bound(hidden, 0.1 * hidden.back()) - hidden.begin();
  return k[static_cast<size_t>(lowest)];
}

}  // namespace

Values log_power_covariance(const std::vector<Values>& curvatures, const LogPowerPrior& prior,
                            ConstView<double> log_power, size_t first_free) {
  const size_t count = log_power.size();
  const size_t free = count - first_free;
  if (free == 0) return Values(count * count, 0.0);
  const auto place = [=](size_t i) {
    return (first_free + i / free) * count + first_free + i % free;
  };
  const Values of_prior = prior.hessian(log_power);
  Values part(free * free);
  for (const Values& curvature : curvatures) {
    require(curvature.size() == of_prior.size(), "a curvature needs a row for each band");
    for (size_t i = 0; i < part.size(); ++i) part[i] = curvature[place(i)] + of_prior[place(i)];
    const auto invert = [](double value) {
      return 1 / std::max(value, 1 / (kWidestLogStd * kWidestLogStd));
    };
    if (free == 0 || map_eigenvalues(part, free, invert) > -1e-6) break;
  }
  Values covariance(count * count, 0.0);
  for (size_t i = 0; i < part.size(); ++i) covariance[place(i)] = part[i];
  return covariance;
}

BandSpectrum band_spectrum(const LatentPrior& latent, Values power, Values log_covariance) {
  if (latent.level_power) {
    power[0] = *latent.level_power;
    log_covariance[0] = 2;  // of one mode
  }
  return {std::move(power), std::move(log_covariance)};
}

Values probed_fisher(const SpectrumProblem& problem, const BandSums& sums, ConstView<double> signs,
                     FunctionRef<void(View<double>)> measure) {
  const size_t count = sums.size();
  Values estimates(count * count, 0.0);
  Buffer probe(signs.size());
  for (size_t colour = 0; colour < std::min(kColours, count); ++colour) {
    // Spin 2 has no zero mode, so alone that band would ask for a field of zero.
    if (colour == 0 && count <= kColours && problem.bands.space().has_spin(0)) continue;
    Values members(count, 0.0);
    for (size_t band = colour; band < count; band += kColours) members[band] = 1;
    copy(problem.team(), signs, probe);
    problem.bands.combine(problem.team(), members, probe, members, {});
    measure(probe);
    const Values squares = problem.bands.squares(problem.team(), probe);
    for (size_t band = 0, nearest = colour; band < count; ++band) {
      if (nearest + kColours < count && band > nearest + kColours / 2) nearest += kColours;
      estimates[band * count + nearest] = squares[band] / 2;
    }
  }
  Values scales(count);
  for (size_t band = 0; band < count; ++band) {
    scales[band] =
        std::sqrt(std::max(estimates[band * (count + 1)], sums.information(band) * 1e-3) + 1e-300);
  }
  // Of an entry's two estimates, the geometric mean is not swamped by another band's leak.
  Values fisher(count * count);
  for (size_t i = 0; i < count; ++i) {
    for (size_t j = 0; j < count; ++j) {
      fisher[i * count + j] =
          std::sqrt(estimates[i * count + j] * estimates[j * count + i]) / scales[i] / scales[j];
    }
  }
  map_eigenvalues(fisher, count, [](double value) { return std::max(value, 0.0); });
  for (size_t i = 0; i < count; ++i) {
    for (size_t j = 0; j < count; ++j) fisher[i * count + j] *= scales[i] * scales[j];
  }
  return fisher;
}

// A mode's mean moves by 1 − share times the change of its log power. Beyond a change of 1 the
// order fails, and the perception threshold speaks for the band.
double spectrum_shortfall(const Bands& bands, const BandSums& sums, const BandSpectrum& spectrum) {
  double largest = 0;
  for (size_t component = 0; component < bands.space().components(); ++component) {
    double known = 0;
    double added = 0;
    for (auto [band, end] = bands.of_component(component); band < end; ++band) {
      const double variance = std::min(spectrum.log_covariance[band * (sums.size() + 1)], 1.0);
      const double rest = 1 - sums.share(band);
      known += spectrum.power[band] * std::max(sums.modes[band] - sums.measured[band], 0.0);
      added += spectrum.power[band] * sums.signal[band] * rest * rest * variance;
    }
    if (known > 0) largest = std::max(largest, 1 - std::sqrt(known / (known + added)));
  }
  return largest;
}

std::string perception_complaint(const Bands& bands, const BandSums& sums,
                                 const BandSpectrum& spectrum, bool lognormal) {
  constexpr std::array kNames{"TT", "EE", "BB"};
  const size_t components = bands.space().components();
  const double limit = lognormal ? kHiddenLognormalVariance : kHiddenVariance;
  std::string scales;
  for (size_t component = 0; component < components; ++component) {
    const std::optional<double> k = least_hidden_k(bands, sums, spectrum, component, limit);
    if (!k) continue;
    scales += scales.empty() ? "" : " and ";
    scales += components == 1 ? phrase("from k (or ℓ) = %.3g on", *k)
                              : phrase("from ℓ = %.3g on in %s", *k,
                                       kNames[kNames.size() - components + component]);
  }
  if (scales.empty()) return {};
  return "Scales " + scales +
         " are below the perception threshold: the data cannot tell their power from zero, so it "
         "is probably too low there, and std too small. Lower smoothness, or give the spectrum or "
         "a prior on it.";
}

}  // namespace fieldwright
