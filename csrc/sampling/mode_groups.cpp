#include "sampling/mode_groups.hpp"

#include <cmath>

#include "spaces/spectra.hpp"

namespace fieldwright {

namespace {

// The range of k and of the variance in a group. Frequencies within one then differ by a quarter,
// which costs a trajectory little.
constexpr double kWavenumberRatio = 1.11;
constexpr double kVarianceRatio = 1.5;

}  // namespace

ModeGroups::ModeGroups(const Prior& prior, ConstView<std::int32_t> bins_of_shells, const Team& team)
    : team_(team.for_size(prior.space().mode_count())), of_modes_(prior.space().mode_count()) {
  const Space& space = prior.space();
  const ConstView<double> k = space.wavenumbers();
  const auto shells = space.entry_shells();
  const Values variances = shell_values(space, prior.variances());
  for (size_t shell = 0, first = 0; shell < k.size(); ++shell) {
    const std::int32_t bin = bins_of_shells.empty() ? -1 : bins_of_shells[shell];
    const auto [least, most] = std::minmax(variances[first], variances[shell]);
    if (shell % space.component_shells() == 0 || bin != bins_.back() ||
        k[shell] > kWavenumberRatio * k[first] || most > kVarianceRatio * least) {
      first = shell;
      bins_.push_back(bin);
      counts_.push_back(0);
      variances_.push_back(variances[shell]);
    }
    counts_.back() += space.multiplicities()[shell];
    of_shells_.push_back(static_cast<std::uint32_t>(size() - 1));
  }
  space.for_each_mode(
      team_, [&](size_t mode, size_t entry) { of_modes_[mode] = of_shells_[shells[entry]]; });
}

Values ModeGroups::by_bin(const Values& values, size_t bins) const {
  Values sums(bins, 0.0);
  for (size_t group = 0; group < size(); ++group) {
    if (bins_[group] >= 0) sums[static_cast<size_t>(bins_[group])] += values[group];
  }
  return sums;
}

}  // namespace fieldwright
