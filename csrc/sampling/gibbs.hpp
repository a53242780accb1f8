// Joint draws of a field and its spectrum (Jasche et al. 2010), with two further moves.
#pragma once

#include <vector>

#include "sampling/spectrum_model.hpp"

namespace fieldwright {

struct GibbsOptions {
  bool noncentred = true;
  bool marginal = true;
  bool optional_marginal =
      true;  // drop the marginal move, which takes several solves, if the others will do
  size_t warmup = 0;
  std::uint64_t seed = 0;
  SolveOptions solve;
};

// All that a chain carries from one step to the next. The field is drawn afresh in each.
struct GibbsState {
  size_t step = 0;
  Parameters parameters;
  AmplitudeMove noncentred;
  AmplitudeMove marginal;
  // Found early in the warm-up: the share of each bin's modes that the data fix, and from that
  // whether the marginal move is left out.
  Values seen_shares;
  bool spares_marginal = false;
  Values walk_steps;  // for each direction in which the tracers' parameters walk
};

struct GibbsRecord {
  Values squares;    // σ of each bin at amplitude 1 (their Eq. 50), for the Blackwell–Rao estimator
  Values templates;  // the amounts of all observations' orthonormal templates
  double noncentred_acceptance = 0;
  double marginal_acceptance = NAN;  // if there was no such move
  SolveTally tally;
};

// The space and whatever the model refers to must outlive it.
class GibbsSampler {
 public:
  GibbsSampler(const Space& space, SpectrumModel model, GibbsOptions options, const Team& team);

  // Advances the state. The modes of its field are then `modes()`.
  GibbsRecord step(GibbsState& state);

  // The field of the modes times a mode table, or of the modes themselves for an empty one.
  void write_field(ConstView<double> table, View<double> field);

  ConstView<double> modes() const { return modes_; }

 private:
  // A line in the logarithms of the parameters, along which the data hardly object.
  struct Direction {
    double theta;
    Values densities;
    Values biases;
  };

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

  std::uint64_t address(Use use) const;
  RandomStream stream(Use use, size_t part = 0) const;
  void find_directions();
  void set(const Parameters& parameters);
  double squared_misfit(Measurement& measurement, ConstView<double> modes, View<double> misfit);

  Slope data_energy(bool loose);
  void move_marginally(GibbsState& state, GibbsRecord& record);
  bool cheap_moves_suffice(GibbsState& state, const Values& pulls) const;
  void walk_tracers(GibbsState& state, double energy, ConstView<double> auxiliary);
  void draw_tracers(Parameters& parameters);
  void draw_templates(GibbsRecord& record);
  void move_noncentred(GibbsState& state, GibbsRecord& record);

  const Space& space_;
  SpectrumModel model_;
  GibbsOptions options_;
  Team team_;
  ConditionalField conditional_;
  Values mode_counts_;
  std::vector<Direction> directions_;
  Buffer modes_;
  Buffer work_;  // as long as a field and as the modes
  size_t step_ = 0;
};

}  // namespace fieldwright
