#include "base/elementary.hpp"
#include "model/link.hpp"

namespace fieldwright {

namespace {

class Exponential final : public Link {
  void evaluate(View<double> values, View<double> slopes, View<double> curves) const override {
    exp_in_place(values);
#pragma omp simd
    for (size_t i = 0; i < values.size(); ++i) slopes[i] = curves[i] = values[i];
  }

  void evaluate_less_one(View<double> values) const override {
    for (double& value : values) value = std::expm1(value);
  }

  double widest_scatter() const override { return kWidestLogScatter; }
};

}  // namespace

const Link& exp_link() {
  static const Exponential link;
  return link;
}

}  // namespace fieldwright
