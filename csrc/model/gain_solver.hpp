// The gains of an observation's stations, given the visibilities of a sky.
#pragma once

#include <vector>

#include "model/gain_interval.hpp"
#include "model/observation.hpp"
#include "responses/station_gains.hpp"

namespace fieldwright {

inline bool has_gains(const Observation& observation) {
  return as_station_gains(observation.instrument) != nullptr;
}

// The same with all gains at 1.
Observation without_gains(Observation observation);

// The most probable gains, and the Gaussian about them. The unknowns are those of all intervals,
// end to end; values for each visibility are in the solver's order.
struct GainFit {
  std::vector<double> unknowns;
  std::vector<double> factors;   // L of each interval's curvature
  std::vector<double> energies;  // of each interval: its data's and its prior's
  std::vector<Complex> model;
  std::vector<Complex> gains;    // g_p g_q*
  std::vector<Complex> weights;  // of the two parts
  std::vector<Complex> slopes;   // of the energy in the predicted data
  double magnitude = 0;          // of the terms that cancel in the energy

  double energy() const;
};

// Of each interval and station, as rows of log |g|, the phase, and the variances of the two. They
// are NaN where a station has no data.
inline constexpr size_t kGainColumns = 4;

// Visibilities are (re, im) pairs in the observation's order. It refers to the observation, whose
// scales may change between calls.
class GainSolver {
 public:
  GainSolver(const Observation& observation, const Team& team);

  size_t size() const { return firsts_.back(); }  // of the unknowns
  size_t interval_count() const { return intervals_.size(); }
  const GainInterval& interval(size_t number) const { return intervals_[number]; }

  template <typename T>
  View<T> unknowns_of(size_t number, View<T> all) const {
    return all.subspan(firsts_[number], intervals_[number].size());
  }
  ConstView<double> factor_of(size_t number, const GainFit& fit) const;

  // From now on the data and the centres of the amplitudes' prior have `sign` times a draw added.
  void perturb(const RandomStream& stream, double sign);

  // The result depends on nothing but the model, so the energy is a function of the sky alone.
  void solve(ConstView<double> model, GainFit& fit);

  double log_determinant(const GainFit& fit) const;  // of L

  // The energy of an interval at other gains, after `solve`.
  double energy(size_t number, const GainFit& fit, ConstView<double> unknowns) const;

  // The energy's gradient in the model.
  void write_gradient(const GainFit& fit, View<double> gradient) const;

  // Times the curvature in the model that is left when the gains follow it: the Schur complement of
  // the Gauss–Newton matrix (Kaufman 1975).
  void apply_curvature(const GainFit& fit, View<double> change) const;

  // A draw with that covariance.
  void draw_score(const GainFit& fit, const RandomStream& stream, View<double> score) const;

  // Multiplies each visibility by its g_p g_q*.
  void apply_gains(ConstView<double> unknowns, View<double> visibilities) const;

  // Takes from each datum the share of its variance that the gains absorb.
  void subtract_leverage(const GainFit& fit, View<double> expected_squares) const;

  // With a fit, the variances are those given its model; without, they are zero.
  std::vector<double> table(ConstView<double> unknowns, const GainFit* fit) const;

 private:
  template <typename Body>
  void for_intervals(const Body& body) const;
  template <typename Body>
  void for_terms(size_t number, ConstView<Complex> predicted, Order order, const Body& body) const;
  void load_data();
  void predict(size_t number, ConstView<double> unknowns, const GainFit& fit,
               std::vector<Complex>& predicted) const;
  void solve_interval(size_t number, GainFit& fit) const;
  void project(size_t number, const GainFit& fit, View<double> step, View<double> values) const;
  std::vector<double> covariance(size_t number, const GainFit& fit) const;

  const Observation& observation_;
  const StationGains& instrument_;
  Team team_;
  std::vector<size_t> order_;  // of the visibilities that are observed, by interval and baseline
  std::vector<size_t> unobserved_;
  std::vector<GainInterval> intervals_;
  std::vector<size_t> numbers_;  // of those, in the layout
  std::vector<size_t> firsts_{0};
  std::vector<size_t> factor_firsts_{0};
  std::vector<double> centres_;
  std::vector<double> changes_;  // of the data, if they are perturbed
  std::vector<double> values_;   // these two in the solver's order
  std::vector<double> scales_;
};

}  // namespace fieldwright
