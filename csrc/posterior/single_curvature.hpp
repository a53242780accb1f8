// The curvature 1 + S^½ Yᵀ W Y S^½ of a posterior, in single precision.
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

class SingleCurvature final : public Products<float> {
 public:
  // It refers to the pass. `balance` is called when it is needed.
  SingleCurvature(FieldPass& pass, ConstView<double> amplitudes,
                  std::function<const Balance&()> balance, const Team& team);

  Product apply(ConstView<float> direction, View<float> product) override;
  double precondition(ConstView<float> residual, View<float> result) override;

  // W, which must be set before the first product. Unless it is `everywhere`, it is zero in the
  // parts that the pass does not use.
  void set_weights(ConstView<double> weights, bool everywhere);

 private:
  FieldPass& pass_;
  Team team_;
  double largest_amplitude_;
  Array<float> amplitudes_;  // as shares of the largest
  Array<float> weights_;     // times the square of that
  bool everywhere_ = false;
  std::function<const Balance&()> find_balance_;
  const Balance* balance_ = nullptr;
  Array<float> balance_table_;
};

}  // namespace fieldwright
