#pragma once

#include <cmath>
#include <optional>

#include "base/view.hpp"

namespace fieldwright {

// How an error e in the solution, with residual r = A e, limits the error in the field.
struct ErrorGains {
  double residual;  // |field error| ≤ residual · |r|
  double energy;    // |field error| ≤ energy · (eᵀ A e)^½
  // A lower bound on the eigenvalues of the preconditioned matrix, or zero if none is known.
  double least_eigenvalue;
  bool has_close_bound = false;  // see LinearSystem::bound_closely
};

struct Product {
  double curvature;   // pᵀ A p
  double field_step;  // the norm of the change that adding p to x makes in the field
};

// What an iteration needs of a matrix A and its preconditioner M, in one precision.
template <typename Real>
class Products {
 public:
  virtual ~Products() = default;

  virtual Product apply(ConstView<Real> direction, View<Real> product) = 0;

  // result = M⁻¹ residual. Returns their inner product.
  virtual double precondition(ConstView<Real> /*residual*/, View<Real> /*result*/) { return 0; }
};

// Beyond this norm of a matrix A ≥ 1, single precision loses its least eigenvalues.
inline constexpr double kLargestSingleNorm = 1e6;

// A x = b with A symmetric and positive definite, together with an affine map from x to the field
// that the caller wants. Accuracy is judged on that field, so it means the same for any variables x
// and any preconditioner.
class LinearSystem : public Products<double> {
 public:
  virtual size_t size() const = 0;
  virtual ErrorGains error_gains() const = 0;

  // Writes b, and returns the norm of the field at x = 0.
  virtual double right_hand_side(View<double> b) = 0;

  // If not, `precondition` is never called.
  virtual bool is_preconditioned() const { return true; }

  // The same products in single precision, for vectors of norm 1 or less. Null where the system has
  // none, or where they would not serve.
  virtual Products<float>* single() { return nullptr; }

  // x has gained this share of the direction of the last product in double precision. Returns the
  // field's new norm, if the system follows that.
  virtual std::optional<double> follow_step(double /*share*/) { return std::nullopt; }

  // A bound on the field's error, given the residual. It may cost as much as a product, and spoil
  // the field that `evaluate` has kept.
  virtual double bound_closely(ConstView<double> /*residual*/) { return HUGE_VAL; }

  // Computes the field at x, keeps it, and returns its norm. Writes b − A x as found from that
  // field, so that rounding on the way to the field shows in the residual.
  virtual double evaluate(ConstView<double> x, View<double> residual) = 0;
};

}  // namespace fieldwright
