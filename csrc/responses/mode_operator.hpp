// Instruments that start from the modes of the field, so that a linear solve need not make it.
#pragma once

#include <memory>

#include "base/buffer.hpp"
#include "responses/operator.hpp"
#include "spaces/space.hpp"

namespace fieldwright {

// A map from the modes to data. It refers to its space.
class ModeOperator : public Operator {
 public:
  ModeOperator(const Space& space, size_t outputs)
      : Operator(outputs, space.mode_count()), space_(space) {}

  const Space& space() const { return space_; }

  // How many of the first shells leave no trace in the data.
  virtual size_t unseen_shells() const = 0;

  // Weights of the cells that tell about as much as the data do with these.
  virtual void write_cell_weights(const Team& team, ConstView<double> root_weight,
                                  View<double> weights) const = 0;

 private:
  const Space& space_;
};

// A space's transform, for whichever team comes to use it.
class LazyTransform {
 public:
  explicit LazyTransform(const Space& space) : space_(space) {}

  Transform& operator()(const Team& team) const;

 private:
  const Space& space_;
  mutable std::unique_ptr<Transform> transform_;
  mutable size_t threads_ = 0;
};

// The same map from a field.
class ThroughModes final : public Operator {
 public:
  // Unless it is `iterated`, the modes come from one sum over the sphere's pixels.
  explicit ThroughModes(std::unique_ptr<ModeOperator> inner, bool iterated = true);

  void apply(const Team& team, ConstView<double> input, View<double> output) const override;
  void apply_adjoint(const Team& team, ConstView<double> input, View<double> output) const override;
  std::unique_ptr<Operator> make_gram(const Team& team,
                                      ConstView<double> root_weight) const override;

  const ModeOperator& inner() const { return *inner_; }

  // From a field to its modes, or the transpose of that.
  void analyze(const Team& team, ConstView<double> input, View<double> output, bool adjoint) const;

 private:
  std::unique_ptr<ModeOperator> inner_;
  bool iterated_;
  LazyTransform transform_;
  mutable Buffer modes_;
};

// The part of an instrument that follows the modes, or null if it does not start from them.
const ModeOperator* after_modes(const Operator* instrument);

}  // namespace fieldwright
