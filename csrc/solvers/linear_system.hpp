#pragma once

#include "base/view.hpp"

namespace fieldwright {

// How an error e in the solution, with residual r = A e, limits the error in the field.
struct ErrorGains {
  double residual;  // |field error| ≤ residual · |r|
  double energy;    // |field error| ≤ energy · (eᵀ A e)^½
  // A lower bound on the eigenvalues of the preconditioned matrix, or zero if none is known.
  double least_eigenvalue;
};

// A x = b with A symmetric and positive definite, together with an affine map from x to the field
// that the caller wants. Accuracy is judged on that field, so it means the same for any variables x
// and any preconditioner.
class LinearSystem {
 public:
  struct Product {
    double curvature;   // pᵀ A p
    double field_step;  // the norm of the change that adding p to x makes in the field
  };

  virtual ~LinearSystem() = default;

  virtual size_t size() const = 0;
  virtual ErrorGains error_gains() const = 0;

  // Writes b, and returns the norm of the field at x = 0.
  virtual double right_hand_side(View<double> b) = 0;

  virtual Product apply(ConstView<double> direction, View<double> product) = 0;

  // If not, `precondition` is never called.
  virtual bool is_preconditioned() const { return true; }

  // result = M⁻¹ residual. Returns their inner product.
  virtual double precondition(ConstView<double> /*residual*/, View<double> /*result*/) { return 0; }

  // Computes the field at x, keeps it, and returns its norm. Writes b − A x as found from that
  // field, so that rounding on the way to the field shows in the residual.
  virtual double evaluate(ConstView<double> x, View<double> residual) = 0;
};

}  // namespace fieldwright
