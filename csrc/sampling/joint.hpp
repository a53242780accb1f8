// An exact sampler of the field, its spectrum, and the noise and biases of its observations.
#pragma once

#include <map>

#include "estimation/nonlinear_search.hpp"
#include "sampling/noise_move.hpp"
#include "sampling/smooth_prior.hpp"

namespace fieldwright {

class WhiteNoiseMove;

// What is sampled of an observation.
struct Freedom {
  bool density = false;  // a factor on its expected counts
  bool bias = false;     // one on a power law's exponent, or on a linear bias
  bool beta = false;     // one on the β of its instrument, which must be a RedshiftSpace
};

struct JointOptions {
  size_t warmup = 0;
  std::uint64_t chain = 0;           // chains of one seed with different numbers are independent
  const Link* exact_link = nullptr;  // see JointPosterior
  double sign = 1;                   // see Trajectory
  // NOLINTBEGIN(readability-redundant-member-init): callers omit them
  std::vector<Freedom> freedoms = {};   // none, or one for each observation
  std::vector<NoiseLabels> noise = {};  // likewise
  std::optional<Edges> edges = {};      // with their scale
  // NOLINTEND(readability-redundant-member-init)
  bool single_groups = false;  // see NoiseGroups
  // Only beside a flat spectrum, under which the edges' normalisation is known.
  bool samples_edge_scale = false;
};

// What a filter found.
struct FilterSolution {
  Values power;  // of each band
  Values log_noise;
  std::vector<ConstView<double>> draws;  // two or more, as whitened modes at that spectrum
};

FilterSolution solution_of(const NonlinearSearch& search, const NonlinearState& state);

inline constexpr size_t kJointWarmup = 150;

// The filter that finds a start. The warm-up mends what such a rough solution leaves.
inline constexpr NonlinearOptions kStartFilter{.samples = 4, .tol = 0.1};
inline constexpr size_t kStartFilterSteps = 40;
inline constexpr size_t kStartFilterIterations = 2000;

// It refers to the problem's parts. The chain must be begun or restored before its first step.
class JointSampler {
 public:
  JointSampler(const SpectrumProblem& problem, const JointPrior& prior, JointOptions options);

  Chain& chain() { return chain_; }

  void begin(const FilterSolution& start);

  // The greatest frequency that a trajectory must resolve, in units of a typical one.
  double fastest_frequency() const { return move_->fastest_frequency(); }
  size_t transforms() { return posterior_.at_own_spectrum().transforms(); }
  size_t bins() const { return posterior_.spectrum().size(); }

  // Besides what the moves record: "amplitude", the count of "transforms" and, where they are
  // sampled, the factors "noise", "density" and "bias", and "beta" itself. With several components,
  // the "spectra" and the field's "modes" too.
  Record step();

  void write_latent(View<double> latent) { posterior_.write_latent(state_.modes, latent); }
  ConstView<double> modes() const { return state_.modes; }  // see JointState
  Values spectra() const;                                   // see Prior
  Values log_noise();  // of each group, as NoiseLearning has them
  Values gain_moments() { return posterior_.gains().moments(); }

 private:
  void add_cross_move(const JointRandom& random);
  std::vector<ObservationParameter> release();
  void release_noise(size_t number, std::vector<ObservationParameter>& parameters);
  Values start_parameters(const Values& log_ratios, ConstView<double> log_noise);

  const Bands& bands_;
  Values log_power_;
  JointOptions options_;
  Model model_;
  std::map<size_t, NoiseGroups> noise_groups_;  // by the number of the observation's parameter
  std::shared_ptr<EdgeTerm> edges_;
  JointPosterior posterior_;
  JointState state_;
  Chain chain_;
  JointMove* move_;
  WhiteNoiseMove* white_noise_ = nullptr;
};

}  // namespace fieldwright
