// The posterior of a model, in whitened modes x.
#pragma once

#include <cstdint>
#include <optional>
#include <vector>

#include "model/edges.hpp"
#include "posterior/bright_cells.hpp"
#include "posterior/curved_path.hpp"
#include "posterior/domain_constraint.hpp"
#include "posterior/likelihood.hpp"
#include "posterior/single_curvature.hpp"
#include "solvers/multiscale_preconditioner.hpp"
#include "solvers/newton.hpp"
#include "spaces/field_pass.hpp"

namespace fieldwright {

// The energy is ½ |x − centre|² + L(f(s)) + tilt · s, with s = mean + Y S^½ x. Its curvature is
// 1 + S^½ Yᵀ (W + F M F) Y S^½, where the weights W and the link's slopes F are diagonal, and M is
// that of the coupled terms. Where there are none, and all else works in parts, each product is one
// fused pass that never stores the field. The model and the likelihood must outlive it.
class Posterior final : public Objective {
 public:
  // A caller who looks at single modes needs the space's order. The pass's own is quicker.
  enum class ModeOrder : std::uint8_t { kOfSpace, kOfPass };

  Posterior(Model& model, Likelihood& likelihood, ModeOrder order);

  const Model& model() const { return model_; }

  // For each shell: the power and, if not empty, a smooth form of the variance of a mode times that
  // of `probe_information`. Given those, the preconditioner works scale by scale, unless a few
  // bright cells hold the curvature. If they are zero, it serves only those.
  void set_spectrum(ConstView<double> power, ConstView<double> strengths);

  // Adds this term on s to the energy and the curvature, but not to the scores. It refers to the
  // term, whose curvature it sets only where Fisher's is asked for. For a flat spectrum, x may
  // stand for the whitened cells, which saves the transforms. It needs the space's order.
  void use_edges(EdgeTerm& edges, bool in_cells);

  // An empty tilt is zero.
  void set_tilt(ConstView<double> tilt);

  // With a sign of ±1, the minimum is a draw: the prior is centred on a draw from itself, and mock
  // noise is added to the data. For a linear Gaussian model that draw is exact.
  void perturb(std::uint64_t seed, std::uint64_t draw, double sign);

  // Null while the field is free to take any value.
  std::optional<DomainConstraint>& constraint() { return constraint_; }

  size_t size() const override { return space_.mode_count(); }
  Evaluation evaluate(ConstView<double> x, double damping, View<double> gradient) override;
  Product apply_curvature(ConstView<double> direction, View<double> product) override;
  double precondition(ConstView<double> residual, View<double> result) override;
  Products<float>* single_curvature() override;
  bool has_preconditioner() override;
  bool plan_path(ConstView<double> step) override;
  void follow_path(double share, bool curved, View<double> x) override;

  // While this is set, Newton's steps take a CurvedPath if that can help, and the curvature is that
  // of its estimates. It must be set before the evaluation that a search starts from.
  void use_paths(bool wanted);

  // As `evaluate`, with any curvature.
  Evaluation evaluate_with(ConstView<double> x, const Curvature& curvature, View<double> gradient);

  // As `evaluate` with full damping. It also writes the likelihood's gradient in s.
  Evaluation evaluate_cells(ConstView<double> x, View<double> gradient, View<double> cell_gradient);

  // The energy and its gradient alone. Of the curvature it keeps only `apply_root`. Unless the
  // energy is `wanted`, zero may stand for it.
  double energy(ConstView<double> x, View<double> gradient, bool wanted);

  // The same without the prior's part.
  double data_energy(ConstView<double> x, View<double> gradient, bool wanted);

  // The energy's gradient in the log power of each shell, at fixed x, from its gradient in x.
  std::vector<double> spectrum_gradient(ConstView<double> x, ConstView<double> gradient) const;

  // C or its transpose, where C Cᵀ is the preconditioner that balances the weights. The two arrays
  // may be the same.
  void apply_root(ConstView<double> input, View<double> output, bool transposed);

  // Keeps the positive part of the curvature, and adds a draw whose covariance is the data's share
  // of that to the modes.
  void add_score(std::uint64_t seed, std::uint64_t draw, View<double> modes);

  // Scores keep the present weights, and leave the curvature alone, until it is next Fisher's.
  void hold_score();

  // A draw whose covariance is Yᵀ M Y, with the Fisher matrix M of all data in f(s), in units of
  // their mean coverage. The curvature must then be set anew.
  void probe_information(View<double> modes);

  // The s of any x, less its mean. `x` is destroyed.
  void synthesize(View<double> x, View<double> field);

  // The modes Yᵀ field times a table, in this posterior's order.
  void project(ConstView<double> field, ConstView<double> table, View<double> modes);
  bool has_own_order() const { return packed_ && pass_.has_own_order(); }

  Layout layout() const { return space_.mode_layout(has_own_order()); }

  // Of the prior. If it is null, it is zero.
  ConstView<double> centre() const { return centre_; }

  // Nothing ties the cells to each other but the prior.
  bool is_cellwise() const { return !likelihood_.has_coupled_terms() && !constraint_; }

  // Of the last evaluation.
  double heaviest() const { return heaviest_; }  // of the weights
  ConstView<double> latent() const { return latent_; }
  ConstView<double> weights() const { return weights_; }
  ConstView<double> slopes() const { return slopes_; }  // if it sees the whole field

  double latent_gain() const { return latent_gain_; }
  size_t transforms() const { return pass_.transform().count(); }

 private:
  struct Tally {
    double energy = 0;
    double magnitude = 0;  // of the terms that cancel in the energy
    double field = 0;      // this and the next three are sums of squares
    double change = 0;
    double latent = 0;
    double latent_change = 0;
    double steepest = 0;  // of the link's slopes
    double heaviest = 0;  // of the weights

    void add(const Tally& other);
    void add_ranks(const Team& team);
  };

  // What an evaluation is asked for.
  struct Request {
    Order order;
    const Curvature* curvature;  // if so, s and the weights are kept
    double* cell_gradient = nullptr;
    bool with_prior = true;
  };

  RoundTrip trip(ConstView<double> input, ConstView<double> table, double identity,
                 View<double> output) const;
  Evaluation judge(const Tally& total);
  Tally run(ConstView<double> x, const Request& request, View<double> gradient);
  Energy preview(ConstView<double> fluctuation, const Request& request);
  void evaluate_chunk(size_t first, View<double> values, const Request& request, Tally& tally);
  void keep_chunk(size_t first, ConstView<double> latent, const Jets& linked, const Terms& terms,
                  const Curvature& curvature, Tally& tally);
  void take_prior();
  void add_coverage();
  void prepare_balance();
  void prepare_scales();

  Model& model_;
  Likelihood& likelihood_;
  const Space& space_;
  Team team_;
  bool packed_;
  bool whole_;  // the link or the likelihood needs the whole field at once
  FieldPass pass_;
  std::vector<Tally> tallies_;
  double latent_gain_ = 0;
  Buffer latent_;
  Buffer weights_;
  double heaviest_ = 0;
  Buffer slopes_;            // these three exist if `whole_`
  Buffer linked_;            // f(s), or F times a direction
  Buffer coupled_gradient_;  // the coupled terms' gradient in f, or M times `linked_`
  EdgeTerm* edges_ = nullptr;
  Buffer edge_gradient_;  // or their curvature times a direction
  Buffer score_weights_;
  Buffer centre_;
  Buffer tilt_;
  std::optional<DomainConstraint> constraint_;

  bool prepared_ = false;
  Balance balance_;
  Buffer unit_table_;
  std::optional<SingleCurvature> single_;
  std::optional<MultiscalePreconditioner> multiscale_;
  bool has_scales_ = false;
  std::unique_ptr<BrightCells> bright_;
  bool is_bright_ = false;  // they serve the present curvature
  std::optional<CurvedPath> path_;
  CurvedPath* used_path_ = nullptr;
};

}  // namespace fieldwright
