// The posterior behind a link, for a search that sets its spectrum anew at each step.
#pragma once

#include "estimation/problem.hpp"
#include "posterior/maximum.hpp"

namespace fieldwright {

// For each band, what a preconditioner must know of the data.
struct DataWeights {
  Values information;  // how their weight varies from band to band
  Values filling;      // the share of the modes over which that weight is spread
};

// Whether the preconditioner of scales beats plain CG, if so many modes are measured in each band.
bool preconditioner_pays(const DataWeights& weights, ConstView<double> measured);

// Each solve starts from x and replaces it, and ends once it can gain no more than `gain`.
class LinkedSolver {
 public:
  // The model is a variant of the problem's.
  LinkedSolver(const SpectrumProblem& problem, Model model);

  // With ½ fᵀ M f − jᵀ f in the place of the observations. It refers to M and j.
  LinkedSolver(const SpectrumProblem& problem, Model model, const Operator& matrix,
               ConstView<double> source);

  Model& model() { return model_; }
  Likelihood& likelihood() { return likelihood_; }
  Posterior& posterior() { return posterior_; }
  size_t transforms() const { return maximum_.transforms(); }

  // Whether the data are so precise, where it was linearised, that it uses Wiener filters.
  bool reweights() const { return maximum_.reweights(); }

  // Where it was linearised.
  DataWeights weigh_data();

  // With no information there is no preconditioner of scales.
  void set_prior(ConstView<double> power, ConstView<double> information);

  // Sets the curvature: the Fisher matrix (Knollmüller et al. 2018, Eq. 44), or Eq. 43.
  void linearize(ConstView<double> x, bool hessian = false);

  NewtonReport minimize(View<double> x, double tol);
  Reduction descend(View<double> x, double gain, size_t max_iterations);

  // With the curvature.
  Reduction solve(ConstView<double> target, View<double> x, double gain, size_t max_iterations);

  // A fluctuation whose covariance is the inverse of the curvature.
  Reduction draw(std::uint64_t number, View<double> x, double gain, size_t max_iterations);

  // Behind a response, precise data make the energy so steep that CG can be still for thousands of
  // iterations while a gap is wrong. A solve whose solution is known shows that. Empty if the error
  // is small beside this fluctuation.
  std::string field_error_cause(ConstView<double> fluctuation, double gain);

 private:
  Values band_information();
  Values band_filling();

  SpectrumProblem problem_;
  Model model_;
  Likelihood likelihood_;
  Posterior posterior_;
  Maximum maximum_;
};

}  // namespace fieldwright
