#include "model/prior.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "base/errors.hpp"
#include "base/vectors.hpp"
#include "spaces/spectra.hpp"

namespace fieldwright {

Prior::Prior(const Space& space, ConstView<double> variances, double mean, const Team& team)
    : space_(space), team_(space.team(team)) {
  set_mean({&mean, 1});
  if (!team_.any(!variances.empty())) {
    set_power(std::vector<double>(space.wavenumbers().size(), 0.0));
  } else {
    set_variances(variances);
  }
}

void Prior::set_variances(ConstView<double> variances) {
  require(variances.size() == space_.entry_shells().size(), "the prior needs a mode table");
  variances_ = variances;
  amplitudes_ = Buffer();
  marginal_variances_ = Buffer();
}

void Prior::set_correlations(Correlations correlations) {
  require(correlations.empty() || (space_.components() > 1 &&
                                   correlations.factors().size() == space_.component_shells()),
          "the correlations need a matrix for each ℓ");
  correlations_ = std::move(correlations);
  marginal_variances_ = Buffer();
}

std::vector<double> Prior::spectra() const {
  std::vector<double> power = shell_values(space_, variances_);
  for (double& each : power) each *= space_.cell_volume();
  return correlations_.spectra(space_, power);
}

ConstView<double> Prior::marginal_variances() const {
  if (correlations_.empty()) return variances_;
  if (marginal_variances_.empty()) {
    const auto spectra = correlations_.spectra(space_, shell_values(space_, variances_));
    marginal_variances_ = make_table(space_, team_, [&](size_t shell) { return spectra[shell]; });
  }
  return marginal_variances_;
}

void Prior::set_power(ConstView<double> power) {
  const std::vector<double> shells = mode_variances(space_, power);
  own_variances_ = make_table(space_, team_, [&](size_t shell) { return shells[shell]; });
  set_variances(own_variances_);
}

void Prior::set_mean(ConstView<double> mean) {
  require(mean.size() == 1 || mean.size() == space_.field_size(), "each cell needs one mean");
  require(space_.components() == 1 || (mean.size() == 1 && mean[0] == 0),
          "A polarised field has no mean. Leave that out, and subtract any from the data.");
  mean_ = Buffer(mean.size());
  copy(team_, mean, mean_);
}

ConstView<double> Prior::amplitudes() const {
  if (!amplitudes_.exists()) amplitudes_ = make_amplitudes(team_, variances_);
  return amplitudes_;
}

double Prior::cell_variance() const { return table_variance(space_, marginal_variances()); }

double Prior::gain() const {
  if (correlations_.empty())
    return space_.synthesis_gain() * std::sqrt(largest_value(team_, variances_));
  // No eigenvalue is above the trace.
  const ConstView<double> table = marginal_variances();
  std::vector<double> traces(table.size() / space_.components(), 0.0);
  for (size_t entry = 0; entry < table.size(); ++entry)
    traces[entry % traces.size()] += table[entry];
  return space_.synthesis_gain() * std::sqrt(std::ranges::max(traces));
}

void Prior::apply_root(ConstView<double> input, View<double> output) const {
  scale_modes(space_, team_, amplitudes(), input, output);
}

void Prior::add_mean(size_t first, View<double> values) const {
  if (mean_.size() == 1) {
    const double mean = mean_[0];
    for (double& value : values) value += mean;
  } else {
    for (size_t i = 0; i < values.size(); ++i) values[i] += mean_[first + i];
  }
}

}  // namespace fieldwright
