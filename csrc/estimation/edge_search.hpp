// The non-linear filter of a model with Edges: their scale and the noise, and then the draws.
#pragma once

#include "estimation/noise_learning.hpp"
#include "estimation/uncertainty.hpp"
#include "model/edges.hpp"
#include "spaces/lattice.hpp"

namespace fieldwright {

class EdgeSolver;

// If no spectrum was given, every mode gets the prior of the mean, so that the edges alone shape
// the field. Learnt beside them, a spectrum would count the field's smoothness twice.
LatentPrior beside_edges(LatentPrior prior);

// All that a checkpoint holds.
struct EdgeState {
  Values point;  // these two are points of the EdgeSolver
  Values probed;
  Values log_noise;
  Values log_scales;  // that were tried at the present noise, and their risks
  Values risks;
  double scale = 0;
  double freedom = 0;  // the parameters that the data determine, as last estimated
  size_t steps = 0;
  size_t rounds = 0;  // in which a scale was chosen
  size_t products = 0;
  bool noise_is_settled = false;
  bool scale_is_chosen = false;
  bool settled = false;
  std::string cause;  // why a solve stopped short

  template <typename Visit>
  void for_members(const Visit& visit) {
    visit("point", point);
    visit("probed", probed);
    visit("log_noise", log_noise);
    visit("log_scales", log_scales);
    visit("risks", risks);
    visit("scale", scale);
    visit("freedom", freedom);
    visit("steps", steps);
    visit("rounds", rounds);
    visit("products", products);
    visit("noise_is_settled", noise_is_settled);
    visit("scale_is_chosen", scale_is_chosen);
    visit("settled", settled);
    visit("cause", cause);
  }
};

// The estimate is the most probable field. Its scale minimises Stein's estimate of the error
// in the predicted data. It refers to the problem's parts and to the noise.
class EdgeSearch {
 public:
  using State = EdgeState;

  // `tol` is the error allowed in a solve, in posterior deviations.
  EdgeSearch(const SpectrumProblem& problem, const Edges& edges, const NoiseLearning& noise,
             double tol);

  State start() const;

  // Throws unless a state from outside fits the problem.
  void check(const State& state) const;

  // One solve. Returns by what factor the changes have yet to fall.
  double step(State& state);

  // Why the state cannot be trusted; empty if it can.
  std::string cause(const State& state) const;

  // The rest are for a state that takes no more steps.
  void write_latent(const State& state, View<double> latent);

  // The change that noise in the data makes in the estimate of s. This comes before any draw.
  void write_probe(State& state, View<double> change);

  // A pair of draws is the estimate of s plus and minus this. With `laplace` it has the posterior's
  // inverse curvature as its covariance. Otherwise it stands for the estimate's error if the field
  // is flat between its edges.
  void write_fluctuation(State& state, std::uint64_t pair, bool laplace, View<double> change);

  // Laplace's draws as whitened modes, for a chain to start from.
  std::vector<Values> draw_modes(State& state, size_t pairs);

 private:
  EdgeSolver& solver_for(const State& state);
  EdgeSolver& linearized(const State& state);
  double gain(const State& state, double accuracy) const;
  void note(State& state, const Reduction& report) const;
  Values draw(State& state, std::uint64_t pair);
  void probe(State& state);
  void write_change(ConstView<double> x, View<double> change);
  Values residuals(ConstView<double> x);
  double learn_noise(State& state);
  bool try_scale(State& state);

  SpectrumProblem problem_;
  Edges edges_;
  Lattice lattice_;
  double most_freedom_;  // the fewer of the data and the cells
  const NoiseLearning& noise_;
  double tol_;
  Values log_noise_;  // that the next two were made for
  std::unique_ptr<ModelVariant> variant_;
  std::shared_ptr<EdgeSolver> solver_;
  bool is_linearized_ = false;
};

// The mean power of s in each band, and its scatter among fields of that power.
BandSpectrum measured_spectrum(const SpectrumProblem& problem, ConstView<double> latent);

}  // namespace fieldwright
