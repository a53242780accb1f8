#pragma once

#include "responses/redshift_space.hpp"

namespace fieldwright {

// A distortion that each cell drives only by its share, from 0 to 1. With z = shares × (field − its
// mean under the shares), it is R(β) z + R(0) (field − z). It refers to the distortion.
class SeenSources final : public SurveyOperator {
 public:
  SeenSources(const RedshiftSpace& distortion, ConstView<double> shares);

  void apply(const Team& team, ConstView<double> input, View<double> output) const override;
  void apply_adjoint(const Team& team, ConstView<double> input, View<double> output) const override;

 private:
  // The map from the field to z, which is symmetric.
  void select(const Team& team, ConstView<double> input, View<double> output) const;
  void apply_without_beta(const Team& team, ConstView<double> input, View<double> output,
                          bool adjoint) const;

  const RedshiftSpace& distortion_;
  std::vector<double> shares_;
  double total_share_;
  mutable Buffer sources_;
  mutable Buffer image_;
};

}  // namespace fieldwright
