// Counts whose mean is their scale times the predicted rate (Kitaura et al. 2010, Eqs. 3, 24).

#include <bit>
#include <limits>

#include "base/elementary.hpp"
#include "base/errors.hpp"
#include "model/noise.hpp"

namespace fieldwright {

namespace {

// The variance that a linear filter gives a count N of mean λ (Jasche et al. 2010).
enum class Variance : std::uint8_t {
  kExpected,       // λ, Eq. 27
  kCounts,         // N, Eq. 32, which would give an empty cell none
  kCountsPlusOne,  // Eq. 34
};

// From here on a count is drawn from a normal distribution with Poisson's skew.
constexpr double kLargeMean = 30;

// Twice a binomial of N trials, less N: symmetric, of variance N, and never below −N. For a
// fraction the steps are stretched; below 1 the change is −N or 1.
double draw_change(const RandomStream& stream, size_t place, double count) {
  if (count == 0) return 0;
  if (count < 1) return stream.uniform(place)[0] * (1 + count) < 1 ? -count : 1;
  if (count <= 64) {
    const auto trials = static_cast<unsigned>(count);
    const double steps = 2.0 * std::popcount(stream.bits(place)[0] >> (64U - trials)) - trials;
    return steps * std::sqrt(count / trials);
  }
  return std::clamp(stream.normal(4 * place) * std::sqrt(count), -count, count);
}

double draw_count(const RandomStream& stream, size_t place, double mean) {
  if (!(mean < kLargeMean)) {
    const double z = stream.normal(4 * place);
    return std::max(std::round(mean + z * std::sqrt(mean) + (z * z - 1) / 6), 0.0);
  }
  double rest = stream.uniform(place)[0];
  double count = 0;
  double chance = std::exp(-mean);
  while (rest > chance && chance > 0) {
    rest -= chance;
    chance *= mean / ++count;
  }
  return count;
}

class PoissonNoise final : public Noise {
 public:
  PoissonNoise(Variance variance, double density, bool weighted)
      : variance_(variance), density_(density), weighted_(weighted) {}

 private:
  bool is_counting() const override { return true; }
  bool has_least_squares_filter() const override { return true; }

  void add(const DataChunk& data, const Jets& rate, Order order, Terms& terms) const override {
    const size_t size = data.size;
    // The mean is scale × base × exp(drop). The base is the rate, unless that is below a floor.
    Chunk bases;
    Chunk slopes;  // of the logarithm of the rate
    double lowest = 0;
    const double least = std::max(data.rate_floor, 0.0);
    const double least_mean = std::max(data.count_floor, std::numeric_limits<double>::min());
    // With the pointers in locals, and no branch, this is one vectorised loop.
    const double* counts = data.value;
    const double* scales = data.scale;
    const double* rates = rate.value;
    const double* rises = rate.slope;
    double* gradient = terms.gradient.data();
#pragma omp simd reduction(+ : lowest)
    for (size_t i = 0; i < size; ++i) {
      const double above = rates[i] > least ? rates[i] : 0;
      const double base = scales[i] * above >= least_mean ? above : 0;
      const double quotient = rises[i] / (base > 0 ? base : 1);
      const double slope = base > 0 ? quotient : 0;
      lowest += base > 0 ? 0 : scales[i];
      gradient[i] += (scales[i] * base - counts[i]) * slope;
      bases[i] = base;
      slopes[i] = slope;
    }
    for (size_t i = 0; lowest > 0 && i < size; ++i) {
      if (data.scale[i] > 0 && bases[i] == 0) {
        add_low(data, i, {rate.value[i], rate.slope[i], rate.curve[i]}, order, terms);
      }
    }
    if (order == Order::kGradient) return;

    Chunk deficits;
#pragma omp simd
    for (size_t i = 0; i < size; ++i) {
      const bool counted = bases[i] > 0 && data.value[i] > 0;
      deficits[i] = counted ? data.value[i] / (data.scale[i] * bases[i]) : 1;
    }
    log_in_place({deficits.data(), size});
#pragma omp simd
    for (size_t i = 0; i < size; ++i) {
      const double count = bases[i] > 0 ? data.value[i] : 0;
      terms.energy[i] += data.scale[i] * bases[i] - count + count * deficits[i];
    }
    if (order == Order::kEnergy) return;
#pragma omp simd
    for (size_t i = 0; i < size; ++i) {
      const double count = data.value[i];
      const double mean = data.scale[i] * bases[i];
      const double square = slopes[i] * slopes[i];
      const double bend = bases[i] > 0 ? rate.curve[i] / bases[i] : 0;
      const double secant = deficits[i] > 1e-3 ? (count - mean) / deficits[i] : mean;
      terms.fisher[i] += mean * square;
      terms.hessian[i] += mean * bend + count * (square - bend);
      terms.damped[i] += count > 0 ? secant * square : 0;
    }
  }

  // A rate at or below a floor.
  static void add_low(const DataChunk& data, size_t i, const Jet& rate, Order order, Terms& terms) {
    const double count = data.value[i];
    const double expected = data.scale[i];
    Jet energy{};  // in the rate
    double fisher = 0;
    double damped = 0;
    if (const double floor = data.rate_floor; floor > 0) {
      const double drop = rate.value / floor - 1;
      const double mean = expected * floor * std::exp(drop);
      const bool counted = count > 0 && order != Order::kGradient;
      const double deficit = counted ? std::log(count / (expected * floor)) - drop : 0;
      fisher = mean / (floor * floor);
      damped = deficit > 1e-3 ? (count - mean) / (deficit * floor * floor) : fisher;
      energy = {mean - count + count * deficit, (mean - count) / floor, fisher};
    } else if (const double mean = data.count_floor; mean > 0) {
      const double below = expected * rate.value - mean;
      const double slope = 1 - count / mean;
      const double bend = std::max(count / mean, 1.0) / mean;
      const double deviance = mean - count + (count > 0 ? count * std::log(count / mean) : 0);
      damped = fisher = expected * expected * bend;
      energy = {deviance + below * (slope + bend * below / 2), expected * (slope + bend * below),
                fisher};
    } else if (count == 0) {
      energy = {expected * rate.value, expected, 0};
    } else {
      energy = {HUGE_VAL, NAN, 0};
    }
    terms.gradient[i] += energy.slope * rate.slope;
    if (order != Order::kGradient) terms.energy[i] += energy.value;
    if (order != Order::kCurvature) return;
    const double square = rate.slope * rate.slope;
    terms.fisher[i] += fisher * square;
    terms.hessian[i] += energy.curve * square + energy.slope * rate.curve;
    terms.damped[i] += damped * square;
  }

  double normalisation(double count, double /*scale*/) const override {
    if (!weighted_ && count != std::floor(count)) return HUGE_VAL;
    int sign = 0;
    return count > 0 ? lgamma_r(count + 1, &sign) - count * std::log(count) + count : 0;
  }

  double scale_gradient(double /*count*/, double /*scale*/, double predicted,
                        double gradient) const override {
    return gradient * predicted;
  }

  void least_squares_weights(const DataChunk& data, const double* predicted,
                             double* weights) const override {
    const auto with = [&](const auto& variance_of) {
#pragma omp simd
      for (size_t i = 0; i < data.size; ++i) {
        const double variance = variance_of(data.value[i], density_ * data.scale[i] * predicted[i]);
        weights[i] = variance > 0 ? data.scale[i] / variance * data.scale[i] : 0;
      }
    };
    if (variance_ == Variance::kExpected) {
      with([](double, double mean) { return mean; });
    } else if (variance_ == Variance::kCounts) {
      with([](double count, double mean) { return count > 0 ? count : std::min(mean, 1.0); });
    } else {
      with([](double count, double) { return count + 1; });
    }
  }

  void draw_changes(const RandomStream& stream, size_t first, const DataChunk& data,
                    double* changes) const override {
    for (size_t i = 0; i < data.size; ++i)
      changes[i] = draw_change(stream, first + i, data.value[i]);
  }

  void simulate(const RandomStream& stream, size_t first, const DataChunk& data,
                double* values) const override {
    for (size_t i = 0; i < data.size; ++i) {
      const double mean = data.scale[i] * values[i];
      values[i] = mean > 0 ? draw_count(stream, first + i, mean) : 0;
    }
  }

  // Pearson's, but a lone count where few are expected cannot swamp the rest.
  Residual residual(double count, double scale, double predicted) const override {
    const double mean = scale * std::max(predicted, 0.0);
    return {(count - mean) / std::sqrt(mean + 1), mean / (mean + 1)};
  }

  Variance variance_;
  double density_;  // a factor on the mean, for the variance alone
  bool weighted_;   // counts are sums of weights, scaled so that their variance is their mean
};

}  // namespace

// The parameters are optional: a Variance and the density; or one that says if counts are weighted.
std::shared_ptr<const Noise> make_poisson_noise(ConstView<double> parameters) {
  if (parameters.size() < 2) {
    const bool weighted = !parameters.empty() && parameters[0] != 0;
    return std::make_shared<PoissonNoise>(Variance::kExpected, 1, weighted);
  }
  require(parameters.size() == 2, "Poisson noise takes a kind of variance and a density");
  return std::make_shared<PoissonNoise>(static_cast<Variance>(static_cast<int>(parameters[0])),
                                        parameters[1], true);
}

}  // namespace fieldwright
