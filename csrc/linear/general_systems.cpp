#include "linear/general_systems.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "base/vectors.hpp"
#include "linear/data_preconditioner.hpp"
#include "spaces/spectra.hpp"

namespace fieldwright {

GeneralSystem::GeneralSystem(const Prior& prior, ConstView<WhitenedData> observations,
                             const Team& team)
    : prior_(prior),
      space_(prior.space()),
      team_(team),
      measurement_(prior, observations, team),
      amplitudes_(prior.amplitudes()),
      field_gain_(prior.gain()),
      data_(measurement_.size()),
      misfit_(measurement_.size()),
      modes_(space_.mode_count()) {}

void GeneralSystem::pose(const std::optional<DrawAddress>& address, View<double> field) {
  field_ = field;
  drawing_ = address.has_value();
  if (!address) {
    measurement_.observed_data(data_);
    return;
  }
  if (excitation_.empty()) excitation_ = Buffer(space_.mode_count());
  if (!address->has_probe()) {
    RandomStream{address->seed, Purpose::kMockSignal, address->draw}.normal(
        team_, space_.mode_layout(false), excitation_);
    measurement_.draw_noise(address->seed, address->draw, data_);
  } else {
    copy(team_, address->probe, excitation_);
    fill(team_, data_, 0);
  }
  if (!address->with_data) return;
  measurement_.observed_data(misfit_);
  add_scaled(team_, 1, misfit_, data_);
}

void GeneralSystem::write_modes(View<double> modes) { copy(team_, modes_, modes); }

double GeneralSystem::finish_field() {
  measurement_.apply(modes_, misfit_);
  fill(team_, hidden_, 0);
  measurement_.write_field(modes_, field_);
  for_each_index(team_, misfit_.size(), [&](size_t i) { misfit_[i] = data_[i] - misfit_[i]; });
  return std::sqrt(dot(team_, field_, field_));
}

ModeSystem::ModeSystem(const Prior& prior, ConstView<WhitenedData> observations, const Team& team)
    : GeneralSystem(prior, observations, team),
      inverse_diagonal_(measurement_.mean_information()),
      on_sphere_(SpherePreconditioner::make(space_, amplitudes_, observations, team)) {
  for_each_index(team, amplitudes_.size(), [&](size_t entry) {
    inverse_diagonal_[entry] =
        1 / (1 + amplitudes_[entry] * amplitudes_[entry] * inverse_diagonal_[entry]);
  });
  // The sphere's preconditioner takes the first component, and the diagonal any others.
  const size_t first = on_sphere_ ? inverse_diagonal_.size() / space_.components() : 0;
  least_inverse_ = on_sphere_ ? on_sphere_->least_eigenvalue() : HUGE_VAL;
  for (const double inverse : ConstView<double>(inverse_diagonal_).subspan(first))
    least_inverse_ = std::min(least_inverse_, inverse);
  least_inverse_ = team.min(least_inverse_);
}

// The matrix is at least the identity.
ErrorGains ModeSystem::error_gains() const { return {field_gain_, field_gain_, least_inverse_}; }

void ModeSystem::back_project(ConstView<double> data, View<double> result) {
  measurement_.apply_adjoint(data, result);
  scale_modes(space_, team_, amplitudes_, result, result);
  if (drawing_) add_scaled(team_, 1, excitation_, result);
}

double ModeSystem::right_hand_side(View<double> b) {
  back_project(data_, b);
  return 0;
}

Product ModeSystem::apply(ConstView<double> direction, View<double> product) {
  scale_modes(space_, team_, amplitudes_, direction, modes_);
  measurement_.apply_normal(modes_, product);
  fill(team_, hidden_, 0);
  space_.for_each_mode(team_, [=, table = amplitudes_.data()](size_t mode, size_t entry) {
    product[mode] = direction[mode] + table[entry] * product[mode];
  });
  return {dot(team_, direction, product), std::sqrt(dot(team_, modes_, modes_))};
}

double ModeSystem::precondition(ConstView<double> residual, View<double> result) {
  const size_t first = on_sphere_ ? on_sphere_->size() : 0;
  if (first < size()) scale_modes(space_, team_, inverse_diagonal_, residual, result);
  if (on_sphere_) on_sphere_->apply(residual.first(first), result.first(first));
  return dot(team_, residual, result);
}

double ModeSystem::evaluate(ConstView<double> x, View<double> residual) {
  scale_modes(space_, team_, amplitudes_, x, modes_);
  const double norm = finish_field();
  back_project(misfit_, residual);
  add_scaled(team_, -1, x, residual);
  return norm;
}

void ModeSystem::write_residuals(ConstView<double> /*x*/, size_t number, View<double> residuals) {
  measurement_.write_residuals(misfit_, false, number, residuals);
}

DataSystem::DataSystem(const Prior& prior, ConstView<WhitenedData> observations,
                       std::unique_ptr<DataPreconditioner> preconditioner, const Team& team)
    : GeneralSystem(prior, observations, team), preconditioner_(std::move(preconditioner)) {
  if (!preconditioner_) return;
  preconditioner_->add_long_waves(measurement_);
  followed_ = Buffer(space_.mode_count());
}

DataSystem::~DataSystem() = default;

bool DataSystem::adopt_spectrum() {
  if (!preconditioner_ || !preconditioner_->suits_spectrum()) return false;
  amplitudes_ = prior_.amplitudes();
  field_gain_ = prior_.gain();
  return true;
}

double DataSystem::precondition(ConstView<double> residual, View<double> result) {
  preconditioner_->apply(residual, result);
  return dot(team_, residual, result);
}

std::optional<double> DataSystem::follow_step(double share) {
  if (followed_.empty()) return std::nullopt;
  add_scaled(team_, share, modes_, followed_);
  return std::sqrt(dot(team_, followed_, followed_));
}

double DataSystem::bound_closely(ConstView<double> residual) {
  return preconditioner_->bound_error(residual, measurement_, modes_, misfit_);
}

void DataSystem::write_residuals(ConstView<double> x, size_t number, View<double> residuals) {
  measurement_.write_residuals(x, true, number, residuals);
}

// As for CellSystem, since C ≥ 1. No useful bound is known on the eigenvalues under Vecchia's
// factor.
ErrorGains DataSystem::error_gains() const {
  if (!preconditioner_) return {field_gain_ / 2, field_gain_, 1};
  return {field_gain_ / 2, field_gain_, 0, preconditioner_->bounds_closely()};
}

double DataSystem::right_hand_side(View<double> b) {
  if (!drawing_) {
    copy(team_, data_, b);
    fill(team_, followed_, 0);
    return 0;
  }
  scale_modes(space_, team_, amplitudes_, excitation_, modes_);
  const double norm = finish_field();
  copy(team_, modes_, followed_);
  copy(team_, misfit_, b);
  return norm;
}

Product DataSystem::apply(ConstView<double> direction, View<double> product) {
  measurement_.apply_adjoint(direction, modes_);
  space_.for_each_mode(team_, [&](size_t mode, size_t entry) {
    modes_[mode] *= amplitudes_[entry] * amplitudes_[entry];
  });
  measurement_.apply(modes_, product);
  measurement_.apply_noise(direction, misfit_);
  add_scaled(team_, 1, misfit_, product);
  return {dot(team_, direction, product), std::sqrt(dot(team_, modes_, modes_))};
}

double DataSystem::evaluate(ConstView<double> x, View<double> residual) {
  measurement_.apply_adjoint(x, modes_);
  scale_modes(space_, team_, amplitudes_, modes_, modes_);
  if (drawing_) add_scaled(team_, 1, excitation_, modes_);
  scale_modes(space_, team_, amplitudes_, modes_, modes_);
  const double norm = finish_field();
  copy(team_, modes_, followed_);
  measurement_.apply_noise(x, residual);
  for_each_index(team_, size(), [&](size_t i) { residual[i] = misfit_[i] - residual[i]; });
  return norm;
}

}  // namespace fieldwright
