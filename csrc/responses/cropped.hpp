#pragma once

#include <array>
#include <vector>

#include "base/buffer.hpp"
#include "responses/operator.hpp"

namespace fieldwright {

// An operator that sees only the first cells along each axis of a padded grid. It refers to that
// operator.
class Cropped final : public Operator {
 public:
  Cropped(const Operator& inner, const std::vector<size_t>& shape,
          const std::vector<size_t>& padded_shape);

  void apply(const Team& team, ConstView<double> input, View<double> output) const override;
  void apply_adjoint(const Team& team, ConstView<double> input, View<double> output) const override;
  std::unique_ptr<Operator> make_gram(const Team& team,
                                      ConstView<double> root_weight) const override;

  void crop(const Team& team, ConstView<double> padded, View<double> field) const;
  void pad(const Team& team, ConstView<double> field, View<double> padded) const;

 private:
  size_t padded_row(size_t row) const {
    return (row / shape_[1] * padded_shape_[1] + row % shape_[1]) * padded_shape_[2];
  }

  const Operator& inner_;
  std::array<size_t, 3> shape_{1, 1, 1};
  std::array<size_t, 3> padded_shape_{1, 1, 1};
  mutable Buffer field_;
};

}  // namespace fieldwright
