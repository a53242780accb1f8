// Student's t distribution, whose scale is the square of its width.

#include <numbers>

#include "base/errors.hpp"
#include "model/noise.hpp"

namespace fieldwright {

namespace {

class StudentNoise final : public Noise {
 public:
  explicit StudentNoise(double dof) : dof_(dof) {}

 private:
  double information(double scale) const { return (dof_ + 1) / ((dof_ + 3) * scale); }

  void add(const DataChunk& data, const Jets& predicted, Order order, Terms& terms) const override {
    for (size_t i = 0; i < data.size; ++i) {
      if (data.scale[i] == 0) continue;
      const double misfit = predicted.value[i] - data.value[i];
      const double width = dof_ * data.scale[i];
      const double total = width + misfit * misfit;
      // The weight of iteratively reweighted least squares, whose parabola lies above the energy.
      const double weight = (dof_ + 1) / total;
      terms.gradient[i] += weight * misfit * predicted.slope[i];
      if (order == Order::kGradient) continue;
      terms.energy[i] += (dof_ + 1) / 2 * std::log1p(misfit * misfit / width);
      if (order == Order::kEnergy) continue;
      const double square = predicted.slope[i] * predicted.slope[i];
      terms.fisher[i] += information(data.scale[i]) * square;
      terms.hessian[i] += weight * ((2 * width / total - 1) * square + misfit * predicted.curve[i]);
      terms.damped[i] += weight * square;
    }
  }

  double normalisation(double /*value*/, double scale) const override {
    int sign = 0;
    return std::log(std::numbers::pi * dof_ * scale) / 2 + lgamma_r(dof_ / 2, &sign) -
           lgamma_r((dof_ + 1) / 2, &sign);
  }

  void least_squares_weights(const DataChunk& data, const double* /*predicted*/,
                             double* weights) const override {
    for (size_t i = 0; i < data.size; ++i) {
      weights[i] = data.scale[i] > 0 ? information(data.scale[i]) : 0;
    }
  }

  // Bailey's (1994) polar method.
  void simulate(const RandomStream& stream, size_t first, const DataChunk& data,
                double* values) const override {
    for (size_t i = 0; i < data.size; ++i) {
      const auto chances = stream.uniform(first + i);
      values[i] += std::sqrt(dof_ * data.scale[i] * std::expm1(-2 / dof_ * std::log(chances[0]))) *
                   std::cos(2 * std::numbers::pi * chances[1]);
    }
  }

  // Its square is that of the misfit with the datum's weight, from which expectation–maximisation
  // finds the scale. It is bounded, so outliers hardly count.
  Residual residual(double value, double scale, double predicted) const override {
    const double misfit = value - predicted;
    return {misfit * std::sqrt((dof_ + 1) / (dof_ * scale + misfit * misfit)), 1};
  }

  double dof_;
};

}  // namespace

std::shared_ptr<const Noise> make_student_t_noise(ConstView<double> parameters) {
  require(parameters.size() == 1 && parameters[0] > 0 && std::isfinite(parameters[0]),
          "dof must be one positive number.");
  return std::make_shared<StudentNoise>(parameters[0]);
}

}  // namespace fieldwright
