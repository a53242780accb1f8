#include <numbers>

#include "base/elementary.hpp"
#include "model/noise.hpp"

namespace fieldwright {

namespace {

class GaussianNoise final : public Noise {
  bool is_gaussian() const override { return true; }

  void add(const DataChunk& data, const Jets& predicted, Order order, Terms& terms) const override {
    Chunk weights;
    Chunk misfits;
    least_squares_weights(data, predicted.value, weights.data());
#pragma omp simd
    for (size_t i = 0; i < data.size; ++i) {
      misfits[i] = weights[i] > 0 ? predicted.value[i] - data.value[i] : 0;
      terms.gradient[i] += weights[i] > 0 ? weights[i] * misfits[i] * predicted.slope[i] : 0;
    }
    if (order == Order::kGradient) return;
    for (size_t i = 0; i < data.size; ++i)
      terms.energy[i] += weights[i] * misfits[i] * misfits[i] / 2;
    if (order == Order::kEnergy) return;

    // Under a convex link, the secant up to the datum is steeper than the tangent. It is taken from
    // the exponential that has the link's slope and bend.
    Chunk rises;
    Chunk logs;
#pragma omp simd
    for (size_t i = 0; i < data.size; ++i) {
      const double slope = predicted.slope[i];
      const double rise = -misfits[i] * predicted.curve[i] / (slope * slope);
      rises[i] = misfits[i] < 0 && rise > 0 && rise < HUGE_VAL ? rise : 0;
      logs[i] = 1 + rises[i];
    }
    log_in_place({logs.data(), data.size});
#pragma omp simd
    for (size_t i = 0; i < data.size; ++i) {
      const bool seen = weights[i] > 0;
      const double fisher = seen ? weights[i] * predicted.slope[i] * predicted.slope[i] : 0;
      terms.fisher[i] += fisher;
      terms.hessian[i] += seen ? fisher + weights[i] * misfits[i] * predicted.curve[i] : 0;
      terms.damped[i] += rises[i] > 1e-3 ? fisher * rises[i] / logs[i] : fisher;
    }
  }

  double normalisation(double /*value*/, double scale) const override {
    return std::log(2 * std::numbers::pi * scale) / 2;
  }

  void least_squares_weights(const DataChunk& data, const double* /*predicted*/,
                             double* weights) const override {
#pragma omp simd
    for (size_t i = 0; i < data.size; ++i) weights[i] = data.scale[i] > 0 ? 1 / data.scale[i] : 0;
  }

  Residual residual(double value, double scale, double predicted) const override {
    return {(value - predicted) / std::sqrt(scale), 1};
  }
};

}  // namespace

std::shared_ptr<const Noise> make_gaussian_noise(ConstView<double> /*parameters*/) {
  return std::make_shared<GaussianNoise>();
}

}  // namespace fieldwright
