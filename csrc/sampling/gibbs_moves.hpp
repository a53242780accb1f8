// The moves of a linear model's field, spectrum and tracers, and what they share.
#pragma once

#include <cstdint>
#include <vector>

#include "responses/redshift_space.hpp"
#include "sampling/amplitude_move.hpp"
#include "sampling/conditional_field.hpp"

namespace fieldwright {

struct GibbsOptions {
  bool noncentred = true;
  bool marginal = true;
  bool optional_marginal = true;  // it takes several solves, so drop it if the others will do
  size_t warmup = 0;
  std::uint64_t seed = 0;
  std::uint64_t chain = 0;  // chains of one seed with different numbers are independent
  SolveOptions solve;
  Values start;      // the first amplitudes; ones if empty
  Values densities;  // the tracers' first densities; ones if empty
};

// The field is drawn afresh in each step, so only the parameters and the tuning are state. The
// model must outlive it.
struct GibbsContext {
  // Keeps apart the random numbers of a step. The order fixes what a seed gives.
  enum class Use : std::uint8_t {
    kField,
    kAuxiliary,
    kCentred,
    kNoncentred,
    kMarginal,
    kWalk,
    kTracers,
    kTemplates,
    kCount,
  };

  GibbsContext(const Model& model, SpectrumBins spectrum, std::vector<Tracer> freedoms,
               GibbsOptions chosen);

  DrawAddress address(const Stage& stage, Use use, bool with_data = false) const;
  RandomStream stream(const Stage& stage, Use use, size_t part = 0) const;
  void set(const Parameters& given);
  const RedshiftSpace& redshift_space(size_t tracer) const;
  View<double> work_field() { return {work.data(), space.field_size()}; }
  View<double> work_modes() { return {work.data(), space.mode_count()}; }

  // Leaves B modes − data in `misfit`.
  double squared_misfit(Measurement& measurement, ConstView<double> of_modes,
                        View<double> misfit) const;

  const Space& space;
  Team team;
  LinearModel linear;
  SpectrumBins bins;
  std::vector<Tracer> tracers;  // of the observations that hold any data
  GibbsOptions options;
  std::uint64_t key;
  ConditionalField conditional;
  Values mode_counts;  // of each bin
  Parameters parameters;
  AmplitudeTrajectory noncentred;
  Buffer modes;  // of the present field
  Buffer work;
};

class GibbsMove : public Move {
 public:
  explicit GibbsMove(GibbsContext& context) : shared_(context) {}

 protected:
  using Use = GibbsContext::Use;

  GibbsContext& shared_;
};

// The field, given the parameters (Jasche et al. 2010, §4).
struct FieldMove final : GibbsMove {
  using GibbsMove::GibbsMove;
  void update(const Stage& stage, Record& record) override;
};

// The amplitudes, given the field (their §5). Records σ of each bin at amplitude 1 (Eq. 50) as
// "squares", for the Blackwell–Rao estimator.
struct CentredMove final : GibbsMove {
  using GibbsMove::GibbsMove;
  void update(const Stage& stage, Record& record) override;
};

// The amplitudes with the field over their root held, so that the field follows them. That is a
// long step where noise dominates, and the centred one is a short one (Yu & Meng 2011).
struct NoncentredMove final : GibbsMove {
  using GibbsMove::GibbsMove;
  void update(const Stage& stage, Record& record) override;
};

// The mean density and the bias of each catalogue, given the field. The priors are flat in the
// density and in its product with the bias: flat in the bias itself, they would be improper.
struct TracerMove final : GibbsMove {
  using GibbsMove::GibbsMove;
  void update(const Stage& stage, Record& record) override;
};

// The β of each observation in redshift space, given the field. Its prior is flat above zero.
struct BetaMove final : GibbsMove {
  using GibbsMove::GibbsMove;
  void update(const Stage& stage, Record& record) override;
};

// Inside the solves the templates are marginalised over. Given the field their amounts are normal,
// and it records those of the orthonormal ones as "templates".
struct TemplateMove final : GibbsMove {
  using GibbsMove::GibbsMove;
  void update(const Stage& stage, Record& record) override;
};

// The parameters with the field integrated out. A FieldMove must follow it.
class MarginalMove final : public GibbsMove {
 public:
  explicit MarginalMove(GibbsContext& context);

  void declare(ChainState& state) override;
  void update(const Stage& stage, Record& record) override;

 private:
  // A line in β and the logarithms of the others, along which the data hardly object.
  struct Direction {
    double theta;
    Values densities;
    Values biases;
    Values betas = {};  // NOLINT(readability-redundant-member-init): most omit it
  };

  Slope data_energy(bool loose);
  bool cheap_moves_suffice(const Stage& stage, const Values& squares);
  void walk_tracers(const Stage& stage, double energy, ConstView<double> auxiliary);

  std::vector<Direction> directions_;
  AmplitudeTrajectory trajectory_;
  // Found early in the warm-up: the share of each bin's modes that the data fix, and from that
  // whether this move is left out.
  Values seen_shares_;
  double spared_ = 0;
  Values walk_steps_;  // for each direction
};

}  // namespace fieldwright
