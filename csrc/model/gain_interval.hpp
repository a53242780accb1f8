// The gains of one solution interval: a small non-linear least-squares problem.
#pragma once

#include <array>
#include <complex>
#include <cstdint>
#include <vector>

#include "base/view.hpp"

namespace fieldwright {

using Complex = std::complex<double>;

// std::complex's own product checks for infinities, which costs a call.
inline Complex times(Complex a, Complex b) {
  return {a.real() * b.real() - a.imag() * b.imag(), a.real() * b.imag() + a.imag() * b.real()};
}

inline Complex pair_at(ConstView<double> values, size_t place) {
  return {values[2 * place], values[2 * place + 1]};
}

// As vectors in the plane.
inline double inner(Complex a, Complex b) { return a.real() * b.real() + a.imag() * b.imag(); }
inline Complex turned(Complex a) { return {-a.imag(), a.real()}; }
inline Complex weighted(Complex weights, Complex a) {
  return {weights.real() * a.real(), weights.imag() * a.imag()};
}

// A baseline's ½ χ² as a function of its gain G = g_p g_q*: ½ G · Q G − source · G, and a constant.
struct BaselineSums {
  std::array<double, 3> matrix{};  // Q: re re, re im, im im
  Complex source;

  // The weights are those of the two parts.
  void add(Complex model, Complex datum, Complex weights);
  Complex apply(Complex gain) const;
};

// Its unknowns are log |g| of each station that has an error, and the phase of all but one of each
// group of stations that baselines join. That one's is zero, since only differences are measured.
class GainInterval {
 public:
  static constexpr std::int32_t kHeld = -1;

  struct Station {
    size_t number;
    std::int32_t amplitude = kHeld;  // the places of its unknowns
    std::int32_t phase = kHeld;
  };

  struct Baseline {
    size_t first;  // places among the interval's stations, or both past them if it has no gain
    size_t second;
    size_t begin;  // its visibilities, in the solver's order
    size_t end;
  };

  // The baselines come with the stations' own numbers, which are past the errors for those without
  // a gain. Of each group, the station of highest `rank` has its phase held.
  GainInterval(std::vector<Baseline> baselines, ConstView<double> errors, ConstView<double> ranks);

  size_t size() const { return precisions_.size(); }
  const std::vector<Station>& stations() const { return stations_; }
  const std::vector<Baseline>& baselines() const { return baselines_; }

  // Of each unknown's prior. It is zero for a phase, whose prior is flat.
  ConstView<double> precisions() const { return precisions_; }
  double prior_energy(ConstView<double> unknowns, ConstView<double> centres) const;

  // The same, but a phase has that of a uniform angle, which keeps the curvature definite.
  double stiffness(size_t unknown) const;

  // log G of a baseline, which is linear in the unknowns, and the transpose of that map.
  Complex log_gain(const Baseline& baseline, ConstView<double> unknowns) const;
  void add_adjoint(const Baseline& baseline, Complex value, View<double> unknowns) const;

  // Phases that grow outwards from the held ones, wherever on the circle the best ones lie.
  void guess(ConstView<BaselineSums> sums, View<double> unknowns) const;

  // Newton's method, for a prior about these centres.
  void minimize(ConstView<BaselineSums> sums, ConstView<double> centres,
                View<double> unknowns) const;

  // The Cholesky factor L of the Gauss–Newton matrix, in size² numbers.
  void factorize(ConstView<BaselineSums> sums, ConstView<double> unknowns,
                 View<double> factor) const;

 private:
  // The two amplitudes and the two phases that a baseline depends on.
  std::array<std::int32_t, 4> places(const Baseline& baseline) const;
  double energy(ConstView<BaselineSums> sums, ConstView<double> centres,
                ConstView<double> unknowns) const;
  void write_curvature(ConstView<BaselineSums> sums, ConstView<double> unknowns, bool exact,
                       View<double> matrix) const;

  std::vector<Station> stations_;
  std::vector<Baseline> baselines_;
  std::vector<double> precisions_;
};

// vector ← L⁻¹ vector, L⁻ᵀ vector and Lᵀ vector, for a factor from GainInterval.
void solve_factor(ConstView<double> factor, View<double> vector);
void solve_transposed_factor(ConstView<double> factor, View<double> vector);
void apply_transposed_factor(ConstView<double> factor, View<double> vector);

}  // namespace fieldwright
