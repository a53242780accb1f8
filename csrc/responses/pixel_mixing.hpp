// What makes noise white that is correlated between the components of each pixel.
#pragma once

#include <vector>

#include "base/buffer.hpp"
#include "responses/operator.hpp"

namespace fieldwright {

// Each datum less what the noise of earlier components in its pixel predicts of its own. Q comes
// first, then U, and any I last, so that no temperature gets into the far fainter polarisation. It
// follows an `inner` operator, to which it refers, unless that is null.
class PixelMixing final : public Operator {
 public:
  // `covariance` is [component][component][pixel]. Data whose `root_weight` is zero take no part,
  // and that of the others becomes the inverse deviation of the noise that is left.
  PixelMixing(ConstView<double> covariance, View<double> root_weight, const Operator* inner,
              size_t cells, const Team& team);

  void apply(const Team& team, ConstView<double> input, View<double> output) const override;
  void apply_adjoint(const Team& team, ConstView<double> input, View<double> output) const override;

  // The mixing alone, and its inverse.
  void mix(const Team& team, View<double> data) const;
  void unmix(const Team& team, View<double> data) const;

  // For each pixel, how much of Q is taken from U.
  ConstView<double> shares_of_q() const { return {shares_.data(), pixels_}; }

 private:
  // datum −= share × source, where both are the first of a component's data.
  struct Step {
    size_t datum;
    size_t source;
  };

  void factorise(ConstView<double> covariance, size_t pixel, View<double> root_weight);
  void add_shares(const Team& team, size_t step, double sign, bool transposed,
                  View<double> data) const;

  size_t components_;
  size_t pixels_;
  const Operator* inner_;
  std::vector<Step> steps_;
  Buffer shares_;  // [step][pixel]
  mutable Buffer work_;
};

}  // namespace fieldwright
