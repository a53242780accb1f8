// The stations' gains in a chain.
#pragma once

#include "model/gain_solver.hpp"
#include "posterior/likelihood.hpp"
#include "sampling/chain.hpp"

namespace fieldwright {

// About how many of an observation's data its gains take up. A trajectory leaves that many out of
// the normalisation of the noise.
double absorbed_data(const Observation& observation, const Team& team);

// Given the field, the gains are far better known than they are alone, so updates in turn would
// crawl. Instead they are ĝ + L⁻ᵀ z, with their maximum ĝ and its curvature L Lᵀ for the present
// field and noise. A trajectory holds z, and follows the likelihood's energy, which is that at ĝ;
// its Metropolis test adds what that leaves out, so the chain is exact.
//
// It refers to the likelihood. `linked` is f(s), and the observations have their parameters.
class SampledGains {
 public:
  explicit SampledGains(Likelihood& likelihood);

  bool empty() const { return parts_.empty(); }
  void declare(ChainState& state);

  // Puts them at ĝ.
  void begin(ConstView<double> linked);

  // These return by how much the exact energy in z is above the likelihood's: where a trajectory
  // starts, and where it ends. The gains move to the end only if that is accepted.
  double depart(ConstView<double> linked);
  double arrive(ConstView<double> linked);
  void accept();

  // Metropolis steps of each interval, given the field.
  void update(ConstView<double> linked, RandomStream stream);

  // Gives an observation's prediction its gains, if it has any.
  void apply(size_t observation, View<double> predicted) const;

  // The present draw; see append_gain_moments.
  Values moments() const;

 private:
  struct Part {
    size_t observation;
    GainSolver solver;
    double absorbed;
    GainFit fit;
    Values unknowns;
    Values white;  // z
    Values proposed;
  };

  void solve(Part& part, ConstView<double> linked);
  double excess(const Part& part, ConstView<double> unknowns) const;

  Likelihood& likelihood_;
  std::vector<Part> parts_;
};

}  // namespace fieldwright
