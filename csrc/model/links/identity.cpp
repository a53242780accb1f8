#include <algorithm>

#include "model/link.hpp"

namespace fieldwright {

namespace {

class Identity final : public Link {
  void evaluate(View<double> /*values*/, View<double> slopes, View<double> curves) const override {
    std::ranges::fill(slopes, 1.0);
    std::ranges::fill(curves, 0.0);
  }
};

}  // namespace

const Link& identity_link() {
  static const Identity link;
  return link;
}

}  // namespace fieldwright
