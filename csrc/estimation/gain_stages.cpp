#include "estimation/gain_stages.hpp"

#include <algorithm>
#include <cmath>

#include "model/gain_solver.hpp"

namespace fieldwright {

namespace {

// With two, a faint source sometimes had no image yet, and the free gains then fitted a flat sky.
constexpr size_t kHeldStages = 4;

// The share halves until it is below the noise of all but this part of the visibilities.
constexpr double kBrightestPart = 0.1;
constexpr double kMostFreeStages = 12;

}  // namespace

Values visibility_amplitudes(const Observation& observation) {
  Values amplitudes(observation.size() / 2, 0.0);
  for_observed(observation, [&](size_t place, double value, double) {
    amplitudes[place / 2] = std::hypot(amplitudes[place / 2], value);
  });
  return amplitudes;
}

Values widened_variances(const Observation& observation, const StationLayout& layout,
                         double share) {
  const Values amplitudes = visibility_amplitudes(observation);
  Values variances(observation.size(), NAN);
  for_observed(observation, [&](size_t place, double, double variance) {
    const double added = layout.stations[place] < 0 ? 0 : share * amplitudes[place / 2];
    variances[place] = variance + added * added;
  });
  return variances;
}

void hold_gains(Observation& observation) {
  const StationGains* gains = as_station_gains(observation.instrument);
  if (gains == nullptr) return;
  observation.values = gains->reference();
  observation.instrument = &gains->instrument();
}

size_t gain_stages(const Observation& observation) {
  if (!has_gains(observation) || observation.summary.observed == 0) return 0;
  const Values amplitudes = visibility_amplitudes(observation);
  Values ratios;
  for_observed(observation, [&](size_t place, double, double variance) {
    ratios.push_back(amplitudes[place / 2] / std::sqrt(variance));
  });
  const auto bright =
      ratios.end() - 1 -
      static_cast<std::ptrdiff_t>(kBrightestPart * static_cast<double>(ratios.size()));
  std::ranges::nth_element(ratios, bright);
  const double halvings = std::log2(kFirstNoiseShare * *bright);
  return kHeldStages + static_cast<size_t>(std::clamp(halvings + 1, 2.0, kMostFreeStages));
}

void anneal_gains(ModelVariant& variant, size_t stages_left, bool noise_is_learnt) {
  for (Observation& observation : variant.observations()) {
    const StationGains* gains = as_station_gains(observation.instrument);
    if (stages_left == 0 || gains == nullptr) continue;
    const size_t stages = noise_is_learnt ? 0 : gain_stages(observation);
    const size_t done = stages - std::min(stages_left, stages);
    if (!noise_is_learnt) {
      const auto halvings = static_cast<int>(done - std::min(done, kHeldStages));
      observation.scales = variant.keep(
          widened_variances(observation, gains->layout(), std::ldexp(kFirstNoiseShare, -halvings)));
    }
    if (done < kHeldStages) hold_gains(observation);
  }
}

}  // namespace fieldwright
