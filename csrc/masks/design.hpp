#pragma once

#include "masks/factor.hpp"

namespace fieldwright {

// A factor, and how far it is from exact: the eigenvalues of R⁻ᵀ (AᵀA + ridge) R⁻¹ lie within
// `mismatch` of 1. That is infinite if nothing is known.
struct Factorization {
  Factor factor;
  double mismatch;
};

// The matrix A that takes a field's modes to its masked data, together with one set b of such data.
// It refers to its sphere, which must outlive it.
class Design {
 public:
  virtual ~Design() = default;

  virtual size_t data_size() const = 0;

  // Data that the mask hides may be anything.
  virtual void load(ConstView<double> data) = 0;

  // With the misfit e = b − A modes, or −A modes without the data: writes Aᵀ e and returns |e|².
  virtual double back_project(ConstView<double> modes, bool with_data, View<double> result) = 0;

  virtual Factorization factorize(const Columns& columns) = 0;

  // The transform of the sphere, which others may use between these calls.
  virtual Transform& transform() = 0;
};

}  // namespace fieldwright
