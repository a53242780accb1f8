// (1 + tanh s) / 2 (Knollmüller et al. 2018, Eq. 77)

#include "base/elementary.hpp"
#include "model/link.hpp"

namespace fieldwright {

namespace {

class Tanh final : public Link {
  void evaluate(View<double> values, View<double> slopes, View<double> curves) const override {
    for (size_t i = 0; i < values.size(); ++i) curves[i] = -2 * std::abs(values[i]);
    exp_in_place(curves);
#pragma omp simd
    for (size_t i = 0; i < values.size(); ++i) {
      const Jet step = logistic(values[i], curves[i]);
      values[i] = step.value;
      slopes[i] = 2 * step.slope;
      curves[i] = 4 * step.curve;
    }
  }

  double widest_scatter() const override { return kWidestLogScatter; }
};

}  // namespace

const Link& tanh_link() {
  static const Tanh link;
  return link;
}

}  // namespace fieldwright
