#include "sampling/conditional_field.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "base/errors.hpp"
#include "base/vectors.hpp"
#include "linear/general_systems.hpp"
#include "spaces/spectra.hpp"

namespace fieldwright {

ConditionalField::ConditionalField(const Prior& prior, const LinearModel& linear,
                                   const SpectrumBins& bins, const std::vector<Tracer>& tracers,
                                   const Team& team)
    : space_(prior.space()),
      nominal_(prior),
      linear_(linear),
      spectrum_(bins),
      bins_(bins.size()),
      team_(team),
      variances_(prior.variances().size()),
      observations_(linear.data().begin(), linear.data().end()),
      fixed_data_(std::ranges::none_of(
          tracers, [](const Tracer& tracer) { return tracer.varies() || tracer.free_beta; })),
      prior_(space_, prior.variances(), 0, team) {
  bins.check(space_);
  adopt_coefficients();
  require(tracers.size() == observations_.size(), "each observation needs its freedoms");
  for (const std::int32_t bin : bins.of_shells) {
    slots_.push_back(bin < 0 ? static_cast<std::uint32_t>(bins_) : static_cast<std::uint32_t>(bin));
  }
  for (size_t number = 0; number < tracers.size(); ++number) {
    WhitenedData& observation = observations_[number];
    const size_t length = observation.root_weight.size();
    const Buffer& arrays = tracer_arrays_.emplace_back(tracers[number].varies() ? 2 * length : 0);
    if (arrays.empty()) continue;
    observation.root_weight = {arrays.data(), length};
    observation.whitened_data = {arrays.data() + length, length};
  }
}

void ConditionalField::set_amplitudes(const Values& theta) {
  Values amplitudes(theta.size() + 1, 1.0);
  std::ranges::transform(theta, amplitudes.begin(), [](double value) { return std::exp(value); });
  for_each_index(team_, variances_.size(), [&, shells = space_.entry_shells()](size_t entry) {
    variances_[entry] = nominal_.variances()[entry] * amplitudes[slots_[shells[entry]]];
  });
  prior_.set_variances(variances_);
  theta_ = theta;
}

void ConditionalField::set_coefficients(const Values& coefficients) {
  coefficients_ = coefficients;
  if (space_.components() == 1) return;
  SpectrumBins bins = spectrum_;
  bins.set_coefficients(coefficients);
  prior_.set_correlations(bins.correlations(space_, shell_values(space_, nominal_.variances()),
                                            nominal_.correlations()));
}

void ConditionalField::set_tracers(const Values& densities, const Values& biases) {
  for (size_t number = 0; number < tracer_arrays_.size(); ++number) {
    const WhitenedData& nominal = linear_.data()[number];
    const ConstView<double> unit = linear_.observations()[number].unit_response();
    const size_t length = tracer_arrays_[number].size() / 2;
    for_each_index(team_, length,
                   [=, arrays = tracer_arrays_[number].data(), step = size_t{unit.size() > 1},
                    gain = densities[number] * biases[number],
                    offset = (densities[number] - 1) / nominal.gain](size_t i) {
                     arrays[i] = gain * nominal.root_weight[i];
                     arrays[length + i] = nominal.whitened_data[i] -
                                          offset * unit[i * step] * nominal.root_weight[i];
                   });
  }
}

void ConditionalField::prepare_solver() {
  // Until the end, an interruption leaves a solver that matches no anchor.
  const bool matches = std::exchange(set_up_at_, {}) == anchor_;
  Values present = theta_;
  present.insert(present.end(), coefficients_.begin(), coefficients_.end());
  const auto set = [&](const Values& all) {
    const auto middle = all.begin() + static_cast<std::ptrdiff_t>(bins_);
    set_amplitudes({all.begin(), middle});
    set_coefficients({middle, all.end()});
  };
  if (anchor_.size() != present.size() || anchor_.empty()) {
    solver_.reset();
  } else if (!matches) {
    set(anchor_);
    solver_ = nullptr;
    solver_ = std::make_unique<WienerSolver>(prior_, observations_, team_);
    set(present);
  }
  const size_t setups = solver_ ? solver_->setups() : 0;
  if (solver_) {
    solver_->update_spectrum();
  } else {
    solver_ = std::make_unique<WienerSolver>(prior_, observations_, team_);
  }
  if (solver_->setups() != setups) anchor_ = present;
  if (!fixed_data_ || !solver_->system().is_worth_keeping()) anchor_.clear();
  set_up_at_ = anchor_;
}

void ConditionalField::solve(const std::optional<DrawAddress>& address, const SolveOptions& options,
                             View<double> modes, View<double> field, Buffer* dual) {
  prepare_solver();
  WienerSystem& system = solver_->system();
  const size_t transforms = system.transforms();
  const SolveReport report = solver_->solve(address, options, field);
  system.write_modes(modes);
  if (dual != nullptr) {
    const bool in_data = dynamic_cast<const DataSystem*>(&system) != nullptr;
    *dual = Buffer(in_data ? system.size() : 0);
    copy(team_, solver_->solution(), *dual);
  }
  ++tally_.solves;
  tally_.failures += report.outcome == Outcome::kConverged ? 0 : 1;
  tally_.iterations += report.iterations;
  tally_.transforms += system.transforms() - transforms;
  if (anchor_.empty()) solver_.reset();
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
