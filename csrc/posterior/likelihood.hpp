#pragma once

#include <memory>
#include <vector>

#include "posterior/coupled_term.hpp"

namespace fieldwright {

// Minus the log-likelihood of all of a model's observations, as a function of f(s) in the cells.
// Observations of single cells are taken chunk by chunk, so that a pass over the field can hold
// them; the others are coupled terms, which need the whole field. It refers to the model.
class Likelihood {
 public:
  explicit Likelihood(const Model& model);

  // With ½ fᵀ M f − jᵀ f in the place of the observations. It refers to M and j.
  Likelihood(const Model& model, const Operator& matrix, ConstView<double> source);

  const Model& model() const { return model_; }

  // From now on the data are the observed ones plus `sign` (0 or ±1) times this mock noise.
  void perturb(std::uint64_t seed, std::uint64_t draw, double sign);

  bool has_cellwise_terms() const { return !cellwise_.empty(); }
  bool has_coupled_terms() const { return !coupled_.empty(); }
  bool needs_whole_field() const;
  bool observes(size_t first_cell, size_t count) const;

  // If it needs the whole field, this comes first. Returns the coupled terms' energy, writes their
  // gradient, and keeps their curvature if one is given.
  Energy evaluate_coupled(ConstView<double> linked, const Curvature* curvature,
                          View<double> gradient);

  // Adds the other observations of up to a chunk of cells.
  void add_cellwise(size_t first, size_t count, const Jets& linked, Order order,
                    Terms& terms) const;

  // As for a DataTerm, but of the coupled terms together. The cellwise terms' score takes the
  // stream's part `cellwise_part()`.
  void add_coupled_curvature(ConstView<double> input, View<double> product);
  void add_coupled_score(std::uint64_t seed, std::uint64_t draw, View<double> score);
  void add_coupled_coverage(View<double> coverage);
  size_t cellwise_part() const { return cellwise_.empty() ? coupled_.size() : 0; }

  // All terms together, with the Fisher matrix at the field that was last evaluated here.
  double evaluate(ConstView<double> linked, View<double> gradient);
  void apply_fisher(ConstView<double> input, View<double> product);
  // A draw with that covariance, in units of the mean coverage.
  void probe_information(View<double> score);

  double energy_of(size_t number, ConstView<double> linked);  // one observation

  // What makes the energy minus the logarithm of the data's density. Templates and correlated
  // noise add a constant to it, which this leaves out.
  double normalisation() const;

  // For one observation, with a value for each datum; see Noise::residual.
  void predict(size_t number, ConstView<double> linked, View<double> predicted);
  void simulate(size_t number, ConstView<double> linked, const RandomStream& stream,
                View<double> data);
  void write_residuals(size_t number, ConstView<double> linked, View<double> residuals,
                       View<double> expected_squares);

  // Of the normalised energy, in the logarithms of a factor on an observation's scales, and of one
  // on its biased field.
  double scale_gradient(size_t number, ConstView<double> linked);
  double bias_gradient(size_t number, ConstView<double> linked);

 private:
  struct Part {
    const Observation* observation;
    std::unique_ptr<CoupledTerm> coupled;
    Buffer tabulated;  // the jets of a bias that is a function
    Buffer perturbed;
  };

  const double* tabulate(Part& part, ConstView<double> linked) const;
  Jets predict_chunk(const Part& part, size_t first, const DataChunk& data, const Jets& linked,
                     JetChunk& room) const;

  const Model& model_;
  Team team_;
  std::vector<Part> parts_;  // one for each observation
  std::vector<Part*> cellwise_;
  std::vector<Part*> coupled_;
  Observation plain_;  // the chain in front of a quadratic
  Buffer fisher_;      // of the cellwise terms
};

}  // namespace fieldwright
