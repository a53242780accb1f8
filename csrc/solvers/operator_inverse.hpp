#pragma once

#include "solvers/conjugate_gradient.hpp"
#include "solvers/operator_root.hpp"

namespace fieldwright {

// The inverse of a noise covariance that is at least the identity, to rounding.
class OperatorInverse final : private LinearSystem {
 public:
  OperatorInverse(size_t size, const Team& team) : size_(size), team_(team), solver_(*this, team) {}

  // vector ← A⁻¹ vector
  void invert(SymmetricProduct product, View<double> vector);

 private:
  size_t size() const override { return size_; }
  ErrorGains error_gains() const override { return {1, 1, 1}; }
  bool is_preconditioned() const override { return false; }
  double right_hand_side(View<double> b) override;
  Product apply(ConstView<double> direction, View<double> product) override;
  double evaluate(ConstView<double> x, View<double> residual) override;

  size_t size_;
  Team team_;
  ConjugateGradient solver_;
  const SymmetricProduct* product_ = nullptr;
  ConstView<double> target_;
};

}  // namespace fieldwright
