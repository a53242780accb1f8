#pragma once

#include <memory>

#include "base/buffer.hpp"
#include "spaces/correlations.hpp"

namespace fieldwright {

// Y diag(table) Yᵀ: the covariance between cells, with its work space. It refers to the space.
class Covariance {
 public:
  Covariance(const Space& space, Buffer table, const Team& team, Correlations correlations = {});

  // The two may be the same array. Throws if the input is not finite.
  void apply(ConstView<double> input, View<double> output);

 private:
  const Space& space_;
  Buffer table_;
  Team team_;
  Correlations correlations_;
  std::unique_ptr<Transform> transform_;
  Buffer modes_;  // not on a grid
};

}  // namespace fieldwright
