#pragma once

#include <memory>

#include "base/team.hpp"
#include "base/view.hpp"

namespace fieldwright {

// A real linear map. It is called from the thread that started the computation.
class Operator {
 public:
  Operator(size_t outputs, size_t inputs) : outputs_(outputs), inputs_(inputs) {}
  virtual ~Operator() = default;

  size_t outputs() const { return outputs_; }
  size_t inputs() const { return inputs_; }

  virtual void apply(const Team& team, ConstView<double> input, View<double> output) const = 0;
  virtual void apply_adjoint(const Team& team, ConstView<double> input,
                             View<double> output) const = 0;

  // Rᵀ diag(root_weight²) R as an operator of its own, or null if that would be no cheaper than R
  // and its adjoint. It does not refer to the weights.
  virtual std::unique_ptr<Operator> make_gram(const Team& /*team*/,
                                              ConstView<double> /*root_weight*/) const {
    return nullptr;
  }

  // True for one that a caller wrote, whose adjoint is then tested before it is used.
  virtual bool needs_check() const { return false; }

 private:
  size_t outputs_;
  size_t inputs_;
};

}  // namespace fieldwright
