#include "sampling/smooth_prior.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

namespace fieldwright {

namespace {

// The smoothness prior leaves the level and the slope of log P free, so a chain could sink to zero
// power for ever. They get Gaussian priors about those at amplitude 1, too wide to sway any data.
constexpr double kLevelWidth = 5;
constexpr double kSlopeWidth = 4;

// A random walk's slope of −2 is free, and a flat spectrum costs 18 in the energy. That outweighs
// what eight groups of data gain by leaving their noise to the field.
constexpr double kFlattestSlope = -1.5;
constexpr double kFlatnessWidth = 0.25;

}  // namespace

JointPrior smooth_prior(const Bands& bands, const LogPowerPrior& prior, Values log_power,
                        bool follows) {
  const size_t bins = bands.size() - 1;
  if (bins == 0) return {std::move(log_power), {}};
  if (follows) log_power[0] = log_power[1];
  SampledSpectrum spectrum;
  for (const std::int32_t band : bands.of_shells())
    spectrum.bins.of_shells.push_back(std::max(band - 1, follows ? 0 : -1));
  for (size_t band = 1; band <= bins; ++band) {
    const double q = prior.q()[band];
    spectrum.bins.priors.push_back(
        {prior.alpha()[band] - 1, q > 0 ? q * std::exp(-log_power[band]) : 0});
    if (!prior.log_shares().empty())
      spectrum.log_shares.push_back(prior.log_shares()[band] + log_power[band]);
  }
  const auto add_row = [&](double centre) {
    spectrum.centre.push_back(centre);
    spectrum.root.resize(spectrum.centre.size() * bins, 0.0);
    return View<double>(spectrum.root).last(bins);
  };
  for (size_t row = 0; row < prior.centre().size(); ++row) {
    const auto weights = ConstView<double>(prior.root()).subspan(row * (bins + 1) + 1, bins);
    const double bend = sum_range(0, bins, [&](size_t b) { return weights[b] * log_power[b + 1]; });
    std::ranges::copy(weights, add_row(prior.centre()[row] - bend).begin());
  }
  for (size_t component = 0; component < bands.space().components(); ++component) {
    const auto [first, end] = bands.of_component(component);
    // Only a component that has a row of the smoothness prior has its bands linked.
    bool linked = false;
    for (size_t row = 0; row < prior.centre().size(); ++row)
      linked = linked || prior.root()[row * (bins + 1) + end - 1] != 0;
    for (size_t band = first; band < (linked ? first + 1 : end); ++band)
      add_row(0)[band - 1] = 1 / kLevelWidth;
    if (!linked) continue;
    const View<double> slope = add_row(0);
    slope[end - 2] = 1 / (std::log(bands.k()[end - 1] / bands.k()[first]) * kSlopeWidth);
    slope[first - 1] = -slope[end - 2];
  }
  if (bands.space().components() > 1) spectrum.bins.add_regressions(bands.space(), {});
  return {std::move(log_power), std::move(spectrum)};
}

void keep_falling(const Bands& bands, JointPrior& prior) {
  SampledSpectrum& spectrum = prior.spectrum;
  if (!spectrum.is_coupled() || spectrum.size() < 2) return;
  const Values& k = bands.k();
  const auto above = static_cast<size_t>(std::ranges::lower_bound(k, k.back() / 2) - k.begin());
  const size_t first = std::clamp<size_t>(above, 1, spectrum.size() - 1);
  const double scale = 1 / (std::log(k.back() / k[first]) * kFlatnessWidth);
  spectrum.ramp.assign(spectrum.size(), 0.0);
  spectrum.ramp.back() = scale;
  spectrum.ramp[first - 1] = -scale;
  spectrum.ramp_limit =
      kFlattestSlope / kFlatnessWidth - scale * (prior.log_power.back() - prior.log_power[first]);
}

}  // namespace fieldwright
