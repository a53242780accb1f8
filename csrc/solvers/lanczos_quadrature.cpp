#include "solvers/lanczos_quadrature.hpp"

#include <algorithm>
#include <cmath>
#include <limits>
#include <utility>

#include "base/errors.hpp"
#include "base/vectors.hpp"

namespace fieldwright {

namespace {

// log λ is the integral of t / (1 + t) − t / (λ + t) over log t. The trapezoidal rule errs by about
// exp(−2π² / spacing), and its ends by the ratio of λ to the first and the last t.
constexpr double kSpacing = 0.7;
constexpr double kLowestShift = 1e-12;  // as a share of the least eigenvalue
constexpr double kHighestShift = 1e30;

// Below this a weight would soon be subnormal, and slow.
constexpr double kNegligible = 1e-200;

// e₁ᵀ log(T) e₁ of a growing tridiagonal matrix, from the LDLᵀ factors of T + t for each shift t.
// So a step costs the same however many there have been.
class ShiftedFactors {
 public:
  explicit ShiftedFactors(double node) : node_(node) {
    const double lowest = kLowestShift * std::min(node, 1.0);
    const auto count = static_cast<size_t>(std::log(kHighestShift / lowest) / kSpacing);
    for (size_t i = 0; i < count; ++i) {
      shifts_.push_back({.t = lowest * std::exp(kSpacing * static_cast<double>(i))});
    }
  }

  // Takes the next diagonal element, and the square of the one below it. False if T has come to
  // have an eigenvalue under the node, as only rounding can bring about.
  bool extend(double diagonal, double below_squared) {
    const double pivot = diagonal - node_ - node_carry_;
    if (!(pivot > 0)) return false;
    node_carry_ = below_squared / pivot;
    const double last = node_ + node_carry_;  // the next element that makes the node an eigenvalue
    double gauss = 0;
    double excess = 0;
    for (Shift& shift : shifts_) {
      const double inverse = 1 / (diagonal + shift.t - shift.carry);
      shift.resolvent += shift.weight * inverse;
      shift.carry = below_squared * inverse;
      shift.weight = shift.weight < kNegligible ? 0 : shift.weight * shift.carry * inverse;
      gauss += shift.t * (1 / (1 + shift.t) - shift.resolvent);
      excess += shift.t * shift.weight / std::max(last + shift.t - shift.carry, node_);
    }
    upper = kSpacing * gauss;
    width = kSpacing * excess;
    return true;
  }

  double mean_inverse() const { return shifts_[0].resolvent; }

  double upper = HUGE_VAL;
  double width = HUGE_VAL;

 private:
  struct Shift {
    double t;
    double resolvent = 0;
    double weight = 1;
    double carry = 0;
  };

  double node_;
  double node_carry_ = 0;
  std::vector<Shift> shifts_;
};

}  // namespace

LanczosQuadrature::LanczosQuadrature(size_t size, const Team& team)
    : team_(team), current_(size), previous_(size), next_(size) {}

LanczosQuadrature::Bounds LanczosQuadrature::bound(SymmetricProduct apply, double least,
                                                   double width, size_t most_steps) {
  const double squares = dot(team_, current_, current_);
  if (squares == 0) return {0, 0, 0, true};
  ShiftedFactors factors(least / 2);  // clear of what rounding does to the least eigenvalue
  fill(team_, previous_, 0);
  double below = std::sqrt(squares);
  double largest = 0;
  size_t steps = 0;
  while (steps < most_steps && factors.width > width) {
    for_each_index(team_, current_.size(),
                   [v = current_.data(), scale = 1 / below](size_t i) { v[i] *= scale; });
    apply(current_, next_);
    add_scaled(team_, -below, previous_, next_);
    const double diagonal = dot(team_, current_, next_);
    add_scaled(team_, -diagonal, current_, next_);
    const double below_squared = dot(team_, next_, next_);
    require(std::isfinite(below_squared),
            "The ratio of signal to noise overflows. Check the units of power and variance.");
    ++steps;
    if (!factors.extend(diagonal, below_squared)) break;
    below = std::sqrt(below_squared);
    largest = std::max(largest, diagonal + below);
    std::swap(previous_, current_);
    std::swap(current_, next_);
  }
  // Rounding moves each eigenvalue by a share of the largest.
  const double rounding = std::numeric_limits<double>::epsilon() * largest * factors.mean_inverse();
  if (!std::isfinite(factors.upper)) return {-HUGE_VAL, HUGE_VAL, steps, false};
  return {squares * (factors.upper - factors.width - rounding),
          squares * (factors.upper + rounding), steps, factors.width <= width};
}

}  // namespace fieldwright
