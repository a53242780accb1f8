#include "solvers/operator_inverse.hpp"

#include <cmath>

#include "base/errors.hpp"
#include "base/vectors.hpp"

namespace fieldwright {

namespace {

constexpr double kReduction = 1e-13;
constexpr size_t kMostIterations = 100000;

}  // namespace

void OperatorInverse::invert(SymmetricProduct product, View<double> vector) {
  const double norm = std::sqrt(dot(team_, vector, vector));
  if (!std::isfinite(norm)) return;  // a trial step that overflowed, and will be refused
  product_ = &product;
  target_ = vector;
  const Outcome outcome = solver_.reduce(kReduction * norm, kMostIterations, false).outcome;
  product_ = nullptr;
  require(outcome == Outcome::kConverged,
          "the noise covariance cannot be inverted. Add white noise to its diagonal");
  copy(team_, solver_.solution(), vector);
}

double OperatorInverse::right_hand_side(View<double> b) {
  copy(team_, target_, b);
  return 0;
}

Product OperatorInverse::apply(ConstView<double> direction, View<double> product) {
  (*product_)(direction, product);
  return {dot(team_, direction, product), std::sqrt(dot(team_, direction, direction))};
}

double OperatorInverse::evaluate(ConstView<double> x, View<double> residual) {
  const double norm = apply(x, residual).field_step;
  for_each_index(team_, size_, [&](size_t i) { residual[i] = target_[i] - residual[i]; });
  return norm;
}

}  // namespace fieldwright
