// Learns the variables of a joint chain, and the length of its trajectories, from its own draws.
#pragma once

#include "sampling/partial_centring.hpp"

namespace fieldwright {

// Weighted sums over draws, in which earlier windows of the warm-up count for less.
class JointWarmup {
 public:
  // Both must outlive it.
  JointWarmup(JointPosterior& posterior, PartialCentring& variables, std::uint64_t seed);

  void declare(ChainState& state);

  // Both start it, from draws that need only be roughly the posterior's. Trajectories that
  // hold the field move the parameters alone.
  void begin(ConstView<JointState> draws);
  void guess_masses(const JointState& state, bool holds_field);

  // `gradient` is that in the variables, where they were last evaluated.
  void add_draw(const JointState& state, ConstView<double> gradient, std::uint64_t number);
  void add_trajectory(ConstView<double> start, ConstView<double> middle, ConstView<double> end);

  // Both use what was added since they were last called. The first returns a factor.
  double lengthening();
  void end_window(bool holds_field);

  // The root of the greatest mean curvature in a group.
  double fastest() const { return fastest_; }

  // The greatest ratio of signal to noise in a group.
  double precision() const { return precision_; }

 private:
  void add_probe(const JointState& state, std::uint64_t number, double weight);
  // Returns the zero mode's mean given all else.
  double add_source(const JointState& state, ConstView<double> gradient, double weight);
  void fit_shear();
  void fit_groups();
  void fit_masses(const Values& stiffness, bool holds_field);
  Values guess_stiffness(const JointState& state);
  Values squared_distances(ConstView<double> from, ConstView<double> to) const;

  JointPosterior& posterior_;
  PartialCentring& variables_;
  const ModeGroups& groups_;
  Team team_;
  std::uint64_t seed_;
  double fastest_ = 1;
  double precision_ = 1;

  double weight_ = 0;
  double probe_weight_ = 0;
  Values probes_;  // for each group
  Buffer sources_;
  Values source_squares_;
  Values shares_;  // of that variance, for each bin at amplitude 1

  // These are of the present window alone.
  double draws_ = 0;
  Values parameters_;  // less the centre, as are their squares
  Values parameter_squares_;
  Values forces_;
  Values force_squares_;
  Values hidden_;  // these two for each draw: the variance that the data miss, and the zero mode
  Values levels_;
  double trajectories_ = 0;
  Values half_jumps_;  // squared; of each parameter, and then of each group
  Values jumps_;
};

}  // namespace fieldwright
