// How data scatter about their prediction. A Noise knows nothing of fields or responses.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <memory>
#include <string_view>

#include "base/random.hpp"
#include "model/jets.hpp"

namespace fieldwright {

// Up to a chunk of data. Both numbers are zero where nothing is observed.
struct DataChunk {
  const double* value;
  const double* scale;  // a variance or, for counts, the count that a prediction of 1 stands for
  size_t size;
  // What keeps the mean of counts positive. Below `rate_floor` the prediction goes on as an
  // exponential of the same slope; below a mean of `count_floor` the energy goes on as a parabola.
  double rate_floor = 0;
  double count_floor = 0;
};

enum class Order : std::uint8_t { kGradient, kEnergy, kCurvature };  // each includes the earlier

// Energies above their least, with derivatives in the variable that the predictions' jets are of.
struct Terms {
  Chunk gradient;
  Chunk energy;
  Chunk hessian;
  Chunk fisher;
  // Not negative, and so large that a Newton step from far away ends near the datum.
  Chunk damped;

  Terms(size_t size, Order order) {
    std::fill_n(gradient.data(), size, 0.0);
    if (order != Order::kGradient) std::fill_n(energy.data(), size, 0.0);
    if (order != Order::kCurvature) return;
    for (Chunk* chunk : {&hessian, &fisher, &damped}) std::fill_n(chunk->data(), size, 0.0);
  }
};

// Which weights stand for the second derivative.
struct Curvature {
  double damping = 0;  // from the Hessian at 0, to weights that are never negative at 1
  bool fisher = false;

  double weight(const Terms& terms, size_t i) const {
    const double hessian = terms.hessian[i];
    return fisher ? terms.fisher[i] : hessian + damping * std::max(terms.damped[i] - hessian, 0.0);
  }

  // The same for the part of the Hessian that comes from a function's own bend.
  double of_bend(double term) const { return fisher ? 0 : term > 0 ? term : (1 - damping) * term; }
};

// A residual of mean zero, and its mean square. Sums of squares scatter no more than χ² does.
struct Residual {
  double value;
  double expected_square;
};

// To add one, put NAME.cpp into noise/ with `make_NAME_noise(parameters)`. It is then known by
// NAME. The defaults suit noise that is added to the prediction, with a variance as its scale.
class Noise {
 public:
  virtual ~Noise() = default;

  virtual bool is_counting() const { return false; }

  // Only Gaussian noise may be correlated, and only its energy is quadratic.
  virtual bool is_gaussian() const { return false; }

  // Whether a linear filter may put Gaussian noise of the same variance in its place.
  virtual bool has_least_squares_filter() const { return is_gaussian(); }

  // Adds to the terms.
  virtual void add(const DataChunk& data, const Jets& predicted, Order order,
                   Terms& terms) const = 0;

  // What makes the energy minus the logarithm of a density.
  virtual double normalisation(double value, double scale) const = 0;

  // The derivative of that whole energy in the logarithm of the scale, given the energy's gradient
  // in the prediction.
  virtual double scale_gradient(double value, double /*scale*/, double predicted,
                                double gradient) const {
    return (1 - gradient * (predicted - value)) / 2;
  }

  // The inverse variances of Gaussian data on the prediction that stand for these.
  virtual void least_squares_weights(const DataChunk& data, const double* predicted,
                                     double* weights) const = 0;

  // For the data from place `first` on: random changes of mean zero, as large as their noise. By
  // default they are Gaussian, with the inverse of those weights.
  virtual void draw_changes(const RandomStream& stream, size_t first, const DataChunk& data,
                            double* changes) const;

  // Predictions become data drawn from them; by default with those changes.
  virtual void simulate(const RandomStream& stream, size_t first, const DataChunk& data,
                        double* values) const;

  virtual Residual residual(double value, double scale, double predicted) const = 0;
};

std::shared_ptr<const Noise> make_noise(std::string_view name, ConstView<double> parameters = {});

}  // namespace fieldwright
