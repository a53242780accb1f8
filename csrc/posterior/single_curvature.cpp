#include "posterior/single_curvature.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "base/vectors.hpp"

namespace fieldwright {

SingleCurvature::SingleCurvature(FieldPass& pass, ConstView<double> amplitudes,
                                 std::function<const Balance&()> balance, const Team& team)
    : pass_(pass),
      team_(team),
      largest_amplitude_(largest_value(team, amplitudes)),
      amplitudes_(amplitudes.size()),
      find_balance_(std::move(balance)),
      balance_table_(amplitudes.size()) {
  narrow(team, 1 / largest_amplitude_, amplitudes, amplitudes_);
}

void SingleCurvature::set_weights(ConstView<double> weights, bool everywhere) {
  everywhere_ = everywhere;
  if (weights_.empty()) weights_ = Array<float>(weights.size());
  narrow(team_, largest_amplitude_ * largest_amplitude_, weights, weights_);
  balance_ = nullptr;
}

Product SingleCurvature::apply(ConstView<float> direction, View<float> product) {
  const auto weigh = [&](size_t first_cell, View<float> values) {
    const float* weights = &weights_[first_cell];
#pragma omp simd
    for (size_t i = 0; i < values.size(); ++i) values[i] *= weights[i];
  };
  const FilterSums sums =
      pass_.run_floats({direction, amplitudes_, amplitudes_, 1, product}, everywhere_, weigh);
  return {sums.quadratic, largest_amplitude_ * std::sqrt(sums.squared)};
}

double SingleCurvature::precondition(ConstView<float> residual, View<float> result) {
  if (balance_ == nullptr) {
    balance_ = &find_balance_();
    narrow(team_, 1, balance_->table, balance_table_);
  }
  const auto scale = [&](size_t first_cell, View<float> values) {
    const float* balance = &balance_->cells[first_cell];
#pragma omp simd
    for (size_t i = 0; i < values.size(); ++i) values[i] *= balance[i] * balance[i];
  };
  return pass_.run_floats({residual, balance_table_, balance_table_, 0, result}, true, scale)
      .quadratic;
}

}  // namespace fieldwright
