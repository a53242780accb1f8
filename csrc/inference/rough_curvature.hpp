// The curvature 1 + S^½ Yᵀ W Y S^½ of a density's posterior, in single precision.
#pragma once

#include <functional>

#include "solvers/linear_system.hpp"
#include "spaces/field_pass.hpp"

namespace fieldwright {

// The preconditioner T Yᵀ D² Y T: exact for uniform weights, and where the data dominate.
struct Balance {
  Buffer table;        // T
  Array<float> cells;  // D
};

class RoughCurvature final : public Products<float> {
 public:
  // It refers to the pass and to the weights, which may change. `balance` is called when needed.
  RoughCurvature(FieldPass& pass, ConstView<double> amplitudes, ConstView<double> weights,
                 std::function<const Balance&()> balance, const Threads& threads);

  Product apply(ConstView<float> direction, View<float> product) override;
  double precondition(ConstView<float> residual, View<float> result) override;

  void forget_balance() { balance_ = nullptr; }

 private:
  FieldPass& pass_;
  Threads threads_;
  double largest_amplitude_;
  Array<float> amplitudes_;  // as shares of the largest
  ConstView<double> weights_;
  std::function<const Balance&()> find_balance_;
  const Balance* balance_ = nullptr;
  Array<float> balance_table_;
};

}  // namespace fieldwright
