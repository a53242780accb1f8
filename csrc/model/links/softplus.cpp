// log(1 + exp s)

#include <algorithm>

#include "base/elementary.hpp"
#include "model/link.hpp"

namespace fieldwright {

namespace {

class Softplus final : public Link {
  void evaluate(View<double> values, View<double> slopes, View<double> curves) const override {
    for (size_t i = 0; i < values.size(); ++i) curves[i] = -std::abs(values[i]);
    exp_in_place(curves);
    for (size_t i = 0; i < values.size(); ++i) slopes[i] = 1 + curves[i];
    log_in_place(slopes);
#pragma omp simd
    for (size_t i = 0; i < values.size(); ++i) {
      const double tail = curves[i];
      const double sum = 1 + tail;
      const Jet step = logistic(values[i], tail);
      // The last term puts back what rounding took from 1 + tail.
      values[i] = std::max(values[i], 0.0) + slopes[i] + (tail - (sum - 1)) / sum;
      slopes[i] = step.value;
      curves[i] = step.slope;
    }
  }
};

}  // namespace

const Link& softplus_link() {
  static const Softplus link;
  return link;
}

}  // namespace fieldwright
