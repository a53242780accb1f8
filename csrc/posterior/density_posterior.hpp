// The posterior of a density field, in whitened modes x: s = mean + Y S^½ x.
#pragma once

#include <optional>
#include <vector>

#include "model/count_energy.hpp"
#include "posterior/coupled_terms.hpp"
#include "posterior/single_curvature.hpp"
#include "solvers/newton.hpp"
#include "spaces/field_pass.hpp"

namespace fieldwright {

// The space and whatever the model refers to must outlive it.
class DensityPosterior final : public Objective {
 public:
  DensityPosterior(const Space& space, DensityModel model, const Team& team);

  size_t size() const override { return space_.mode_count(); }
  Evaluation evaluate(ConstView<double> x, double damping, View<double> gradient) override;
  Product apply_curvature(ConstView<double> direction, View<double> product) override;
  double precondition(ConstView<double> residual, View<double> result) override;
  Products<float>* single_curvature() override;

  // The energy and its gradient alone, which leaves all else as it is. Unless the energy is
  // `wanted`, zero may stand for it.
  double energy(ConstView<double> x, View<double> gradient, bool wanted);

  // C or its transpose, where C Cᵀ is the preconditioner. The two may be the same array.
  void apply_root(ConstView<double> input, View<double> output, bool transposed);

  // Keeps the positive part of the Hessian of the last evaluation, whose damping must be zero.
  void drop_negative_curvature();

  // A draw whose covariance is the curvature, once that is positive.
  void draw_score(std::uint64_t seed, std::uint64_t draw, View<double> pull);

  // Under the Gaussian prior an augmented Lagrangian keeps the density and the rates from turning
  // negative. This updates its multipliers, and returns the relative change in δ that they ask for.
  double tighten_domain();
  void stiffen_domain(double factor) { stiffness_ *= factor; }
  void release_domain() { stiffness_ = 0; }

  // The s of any x, less its mean. `x` is destroyed.
  void synthesize(View<double> x, View<double> field);

  // Of the last evaluation.
  ConstView<double> latent() const { return latent_; }
  ConstView<double> weights() const { return weights_; }
  void write_contrast(View<double> field) const;

  const DensityModel& model() const { return model_; }
  double latent_gain() const { return latent_gain_; }
  size_t transforms() const { return pass_.transform().count(); }

 private:
  struct Tally {
    double energy = 0;
    double magnitude = 0;  // of the terms that cancel in the energy
    double field = 0;      // this and the next two are sums of squares
    double change = 0;
    double latent = 0;
    double steepest = 0;  // dδ/ds
    double heaviest = 0;  // of the weights
  };

  bool is_observed(size_t first_cell, size_t count) const;
  Jet link(double density) const;
  double least_density(size_t cell) const;
  double penalty(size_t cell) const;
  void add_counts(size_t number, size_t first_cell, ConstView<double> densities,
                  View<CellEnergy> cells) const;
  void add_other_terms(size_t first_cell, ConstView<double> densities,
                       View<CellEnergy> cells) const;
  void evaluate_part(size_t first_cell, View<double> values, const double* damping, Tally& tally);
  void evaluate_plain_part(size_t first_cell, View<double> values, double damping, Tally& tally);
  double evaluate_coupled(ConstView<double> fluctuation, double damping);
  Tally evaluate_all(ConstView<double> x, const double* damping, View<double> gradient);
  void prepare_preconditioner();

  const Space& space_;
  Team team_;
  DensityModel model_;
  Buffer amplitudes_;  // the table of S^½
  double latent_gain_;
  double cell_variance_;
  FieldPass pass_;
  std::vector<Tally> tallies_;
  Buffer latent_;
  Buffer weights_;  // the part of the curvature that is diagonal in the cells

  std::vector<std::unique_ptr<CoupledTerm>> coupled_;
  std::vector<Buffer> rates_;  // for each catalogue whose bias is a function
  Buffer density_;             // these three exist if there are any of those two
  Buffer pushed_;
  Buffer pulled_;

  Buffer multipliers_;
  double stiffness_ = 0;

  Balance balance_;
  Buffer unit_table_;
  bool balanced_ = false;

  std::optional<SingleCurvature> single_;
  double heaviest_ = 0;  // of the weights
};

}  // namespace fieldwright
