// The values of λ_ℓm(θ) = Y_ℓm(θ, 0) for one order m and all degrees.
#pragma once

#include <vector>

#include "base/view.hpp"

namespace fieldwright {

// The three-term recurrence in ℓ. Near the poles λ_mm is far below the range of a double while
// later degrees are not, so it carries an exponent of its own. Values under 1e-60 may become zero.
class Legendre {
 public:
  static constexpr size_t kNodes = 32;

  Legendre(size_t order, size_t lmax);

  size_t degrees() const { return steps_.size(); }

  // For up to kNodes colatitudes, writes λ_ℓm(θ_i) to values[(ℓ − m) × stride + i], and zero for
  // the other i < kNodes.
  void evaluate(ConstView<double> colatitudes, double* values, size_t stride) const;

 private:
  struct Step {
    double current;
    double previous;
  };

  size_t order_;
  double first_factor_;  // λ_mm / sin^m θ
  std::vector<Step> steps_;
};

// Gauss–Legendre quadrature in cos θ, from north to south. It is exact below degree 2 × nodes.
struct GaussRule {
  explicit GaussRule(size_t nodes);

  std::vector<double> colatitudes;
  std::vector<double> weights;
};

}  // namespace fieldwright
