// The posterior's two preconditioners, and its products in single precision.

#include <cmath>
#include <utility>

#include "base/vectors.hpp"
#include "posterior/posterior.hpp"
#include "spaces/spectra.hpp"

namespace fieldwright {

// Leaves the coupled terms' weight on s in `linked_`.
void Posterior::add_coverage() {
  fill(team_, linked_, 0);
  if (!likelihood_.has_coupled_terms()) return;
  likelihood_.add_coupled_coverage(linked_);
  for_each_index(team_, linked_.size(), [&](size_t i) { linked_[i] *= slopes_[i] * slopes_[i]; });
}

// With v the prior variance of a cell, D² = (1 + w̄ v) / (1 + W v) and T² = 1 / (1 + w̄ S).
void Posterior::prepare_balance() {
  if (std::exchange(prepared_, true)) return;
  const ConstView<double> variances = model_.prior().variances();
  if (!balance_.cells.exists()) {
    balance_.cells = Array<float>(space_.field_size());
    balance_.table = Buffer(variances.size());
  }
  const bool coupled = likelihood_.has_coupled_terms();
  if (coupled) add_coverage();
  const double cell_variance = model_.prior().cell_variance();
  const auto strength = [&](size_t i) {
    return 1 + std::max(weights_[i] + (coupled ? linked_[i] : 0), 0.0) * cell_variance;
  };
  const size_t cells = balance_.cells.size();
  const double typical =
      std::exp(sum_each_index(team_, cells, [&](size_t i) { return std::log(strength(i)); }) /
               static_cast<double>(space_.whole_size()));
  for_each_index(team_, cells, [&](size_t i) {
    balance_.cells[i] = static_cast<float>(std::sqrt(typical / strength(i)));
  });
  const double weight = cell_variance > 0 ? (typical - 1) / cell_variance : 0;
  for_each_index(team_, variances.size(), [&](size_t entry) {
    balance_.table[entry] = 1 / std::sqrt(1 + weight * variances[entry]);
  });
}

// The weights count as coverage where they come from data in the cells, and else as the link's
// bend.
void Posterior::prepare_scales() {
  if (std::exchange(prepared_, true)) return;
  is_bright_ = bright_ && bright_->prepare(slopes_, weights_, pass_.transform());
  if (is_bright_ || !has_scales_) return;
  if (linked_.empty()) linked_ = Buffer(space_.field_size());
  if (coupled_gradient_.empty()) coupled_gradient_ = Buffer(space_.field_size());
  add_coverage();
  for_each_index(team_, linked_.size(), [&, cellwise = likelihood_.has_cellwise_terms()](size_t i) {
    linked_[i] += cellwise ? std::max(weights_[i], 0.0) : 0;
    coupled_gradient_[i] = cellwise ? 0 : weights_[i];
  });
  if (multiscale_) multiscale_->prepare(linked_, coupled_gradient_);
}

bool Posterior::has_preconditioner() {
  if (!multiscale_) return true;
  prepare_scales();
  return is_bright_ || has_scales_;
}

double Posterior::precondition(ConstView<double> residual, View<double> result) {
  if (!has_preconditioner()) {
    copy(team_, residual, result);
    return dot(team_, residual, result);
  }
  if (multiscale_ && is_bright_) {
    const auto solve = [&](ConstView<double> field) { bright_->apply(field, linked_); };
    const auto take = [&](size_t, size_t first_cell, View<double> values) {
      std::copy_n(&linked_[first_cell], values.size(), values.data());
    };
    return pass_.run(trip(residual, model_.prior().amplitudes(), 1, result), solve, take).quadratic;
  }
  if (multiscale_) return multiscale_->apply(residual, result, linked_);
  prepare_balance();
  const auto scale = [&](size_t, size_t first_cell, View<double> values) {
    const float* balance = &balance_.cells[first_cell];
    for (size_t i = 0; i < values.size(); ++i) values[i] = values[i] * balance[i] * balance[i];
  };
  return pass_.run(trip(residual, balance_.table, 0, result), true, scale).quadratic;
}

void Posterior::apply_root(ConstView<double> input, View<double> output, bool transposed) {
  prepare_balance();
  if (unit_table_.empty()) unit_table_ = make_table(space_, team_, [](size_t) { return 1.0; });
  const auto scale = [&](size_t, size_t first_cell, View<double> values) {
    const float* balance = &balance_.cells[first_cell];
    for (size_t i = 0; i < values.size(); ++i) values[i] *= balance[i];
  };
  RoundTrip root = trip(input, balance_.table, 0, output);
  (transposed ? root.table_out : root.table_in) = unit_table_;
  pass_.run(root, true, scale);
}

Products<float>* Posterior::single_curvature() {
  const double norm = heaviest_ * latent_gain_ * latent_gain_;
  if (!packed_ || !pass_.has_floats() || !(norm > 0 && norm <= kLargestSingleNorm)) return nullptr;
  if (!single_) {
    const auto balance = [this]() -> const Balance& {
      prepare_balance();
      return balance_;
    };
    single_.emplace(pass_, model_.prior().amplitudes(), balance, team_);
  }
  single_->set_weights(weights_, constraint_.has_value());
  return &*single_;
}

}  // namespace fieldwright
