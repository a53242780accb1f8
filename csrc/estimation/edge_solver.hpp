// The posterior of a model with Edges: its maximum, and Gaussian draws around that.
#pragma once

#include "estimation/problem.hpp"
#include "posterior/edge_term.hpp"
#include "posterior/posterior.hpp"
#include "solvers/pyramid_preconditioner.hpp"

namespace fieldwright {

// Newton's method on the Posterior and the shared CG, with the primal–dual curvature of the edges
// and a pyramid as its preconditioner. Its points x are whitened modes or, if the spectrum is flat,
// whitened cells. Each solve starts from x and replaces it, and ends once it can gain no more than
// `gain`.
class EdgeSolver final : private Objective {
 public:
  // The model is a variant of the problem's, whose spectrum is known.
  EdgeSolver(const SpectrumProblem& problem, Model model, const Lattice& lattice);

  Model& model() { return model_; }
  Likelihood& likelihood() { return likelihood_; }
  size_t products() const { return products_; }

  void write_latent(ConstView<double> x, View<double> latent);
  Values to_modes(ConstView<double> x);

  // The inverse of the noise in the data's gradient in a cell of s: near the best scale.
  double natural_scale(ConstView<double> x);

  // To an `accuracy` in posterior deviations. From `afar`, the steps begin as those of iteratively
  // reweighted least squares.
  Reduction descend(View<double> x, double scale, double accuracy, bool afar);

  // Sets the curvature for all that follows: the Fisher matrix of the data, and the edges' Hessian.
  // Returns the data's deviance.
  double linearize(ConstView<double> x, double scale);

  // The change that noise in the data makes. Returns the number of parameters that they determine.
  double probe(View<double> x, double gain);

  // A draw of Laplace's approximation, less the maximum.
  Reduction draw(std::uint64_t number, View<double> x, double gain);

  // A draw of the maximum's error: this share of the data's noise, the edges' own scatter, and
  // their shrinkage of the field, whose sign alternates.
  Reduction draw_error(std::uint64_t number, double share, View<double> x, double gain);

 private:
  size_t size() const override { return posterior_.size(); }
  Evaluation evaluate(ConstView<double> x, double damping, View<double> gradient) override;
  Product apply_curvature(ConstView<double> direction, View<double> product) override;
  double precondition(ConstView<double> residual, View<double> result) override;

  double search_line(View<double> x, Evaluation& state);
  void measure_data();
  void write_coverage(View<double> coverage);
  void prepare();
  void prepare_spectrum();
  void to_lattice(View<double> field);
  void add_whitened(View<double> field, View<double> target);
  Buffer score(std::uint64_t number);
  void add_level_noise(double share, View<double> score, View<double> target);
  Reduction solve(ConstView<double> target, View<double> x, double gain);

  SpectrumProblem problem_;
  Model model_;
  Team team_;
  bool flat_;
  Likelihood likelihood_;
  EdgeTerm edges_;
  Posterior posterior_;
  PyramidPreconditioner pyramid_;
  Buffer gradient_;
  CurvatureSystem system_;
  ConjugateGradient solver_;
  std::unique_ptr<Transform> transform_;
  Buffer field_;
  Buffer other_;  // untouched for a flat spectrum on a plain lattice
  Buffer table_;
  Buffer imbalance_;    // the gradient that is left where it was linearised
  Values information_;  // for each level: the coupled terms' weight over their mean coverage
  Values precisions_;   // and that of the Gaussian prior
  bool prepared_ = false;
  size_t products_ = 0;
};

}  // namespace fieldwright
