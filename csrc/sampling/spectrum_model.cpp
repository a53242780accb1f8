#include "sampling/spectrum_model.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "base/errors.hpp"
#include "base/vectors.hpp"

namespace fieldwright {

ConditionalField::ConditionalField(const Space& space, const SpectrumModel& model, const Team& team)
    : space_(space), model_(model), team_(team), variances_(model.variances.size()) {
  require(model.variances.size() == space.entry_shells().size() &&
              model.shell_bins.size() == space.wavenumbers().size() &&
              std::cmp_less(std::ranges::max(model.shell_bins), model.bins),
          "the spectrum needs a mode table, and a bin for each shell");
  for (const std::int32_t bin : model.shell_bins) {
    slots_.push_back(bin < 0 ? static_cast<std::uint32_t>(model.bins)
                             : static_cast<std::uint32_t>(bin));
  }
  for (const Tracer& tracer : model.tracers) {
    check_shapes(space, tracer.observation);
    Observation& observation = observations_.emplace_back(tracer.observation);
    const size_t length = observation.root_weight.size();
    const bool varies = tracer.free_density || tracer.free_bias;
    const Buffer& arrays = tracer_arrays_.emplace_back(varies ? 2 * length : 0);
    if (!varies) continue;
    observation.root_weight = {arrays.data(), length};
    observation.whitened_data = {arrays.data() + length, length};
  }
}

void ConditionalField::set_amplitudes(const Values& theta) {
  Values amplitudes(theta.size() + 1, 1.0);
  std::ranges::transform(theta, amplitudes.begin(), [](double value) { return std::exp(value); });
  for_each_index(team_, variances_.size(), [&, shells = space_.entry_shells()](size_t entry) {
    variances_[entry] = model_.variances[entry] * amplitudes[slots_[shells[entry]]];
  });
}

void ConditionalField::set_tracers(const Values& densities, const Values& biases) {
  for (size_t number = 0; number < tracer_arrays_.size(); ++number) {
    const Tracer& tracer = model_.tracers[number];
    const size_t length = tracer_arrays_[number].size() / 2;
    for_each_index(team_, length,
                   [=, arrays = tracer_arrays_[number].data(), nominal = tracer.observation,
                    gain = densities[number] * biases[number],
                    offset = (densities[number] - 1) * tracer.offset_scale](size_t i) {
                     arrays[i] = gain * nominal.root_weight[i];
                     arrays[length + i] =
                         nominal.whitened_data[i] - offset * nominal.root_weight[i];
                   });
  }
}

void ConditionalField::solve(const std::optional<DrawAddress>& address, const SolveOptions& options,
                             View<double> modes, View<double> field) {
  WienerSolver solver(space_, variances_, observations_, team_);
  const SolveReport report = solver.solve(address, options, field);
  solver.system().write_modes(modes);
  ++tally_.solves;
  tally_.failures += report.outcome == Outcome::kConverged ? 0 : 1;
  tally_.iterations += report.iterations;
  tally_.transforms += solver.system().transforms();
}

Values ConditionalField::whitened_squares(ConstView<double> modes) const {
  return sum_bins([=, table = variances_.data()](size_t mode, size_t entry) {
    return table[entry] > 0 ? modes[mode] * modes[mode] / table[entry] : 0;
  });
}

void ConditionalField::scale_bins(const Values& factors, ConstView<double> input,
                                  View<double> output) const {
  Values all = factors;
  all.push_back(1);
  space_.for_each_mode(team_, [=, shells = space_.entry_shells().data(), slots = slots_.data(),
                               by_slot = all.data()](size_t mode, size_t entry) {
    output[mode] = by_slot[slots[shells[entry]]] * input[mode];
  });
}

}  // namespace fieldwright
