// The posterior of a field, its spectrum and the parameters of its observations.
#pragma once

#include <functional>
#include <string>

#include "posterior/posterior.hpp"
#include "sampling/mode_groups.hpp"
#include "sampling/sampled_gains.hpp"
#include "sampling/sampled_spectrum.hpp"

namespace fieldwright {

inline constexpr size_t kOfEdges = ~size_t{0};

// A number that an observation depends on. The energy's gradient in it is a
// finite difference, so it needs no more than a way to be set.
struct ObservationParameter {
  std::string name;
  size_t observation;                 // or kOfEdges
  std::function<double(double)> set;  // returns the value to record
  double width = 1;  // its prior is exp(−tilt x) times a Gaussian of this width about zero
  double tilt = 0;
  double normalisation = 0;  // its coefficient in the logarithm of the likelihood's norm

  double prior_energy(double x) const { return x * (x / (2 * width * width) + tilt); }
};

// Where a chain stands. The modes are over the root of the model's own spectrum, so in a bin their
// prior variance is exp θ.
struct JointState {
  Buffer modes;
  Values parameters;  // θ in its free form, and then those of the observations
};

// The model must outlive it.
class JointPosterior {
 public:
  // If the model's link has ramps for jumps, `exact` is the link itself.
  JointPosterior(Model& model, SampledSpectrum spectrum,
                 std::vector<ObservationParameter> parameters, const Link* exact);

  const Team& team() const { return team_; }
  size_t mode_count() const { return posterior_.size(); }
  size_t parameter_count() const { return spectrum_.size() + parameters_.size(); }
  const SampledSpectrum& spectrum() const { return spectrum_; }
  SpectrumBins& bins() { return spectrum_.bins; }
  const ModeGroups& groups() const { return groups_; }
  const std::vector<ObservationParameter>& parameters() const { return parameters_; }
  Likelihood& likelihood() { return likelihood_; }
  SampledGains& gains() { return gains_; }
  Posterior& at_own_spectrum() { return posterior_; }

  void use_edges(EdgeTerm& edges);  // to which it refers
  bool has_edges() const { return edges_ != nullptr; }

  Values thetas(ConstView<double> parameters) const;
  Values amplitudes(ConstView<double> parameters) const;  // exp θ of each group
  Values squares(ConstView<double> modes) const;          // their sum in each bin

  // Gives the observations their parameters, and returns what to record of them.
  Record set(ConstView<double> parameters);

  // The likelihood's gradient in the observations' parameters, which must have been set.
  void add_observation_gradient(ConstView<double> modes, ConstView<double> parameters,
                                View<double> gradient);

  // For each group, a draw whose mean is the diagonal of the data's Fisher matrix.
  Values probe_weights(ConstView<double> modes, std::uint64_t seed, std::uint64_t draw);

  // By how much the exact link's energy is above that of the model's.
  double link_correction(ConstView<double> modes);

  void write_latent(ConstView<double> modes, View<double> latent);
  ConstView<double> linked(ConstView<double> modes, bool exact);  // valid until the next call

 private:
  Model& model_;
  Team team_;
  SampledSpectrum spectrum_;
  std::vector<ObservationParameter> parameters_;
  const Link* exact_;
  ModeGroups groups_;
  Likelihood likelihood_;
  Posterior posterior_;
  SampledGains gains_;
  Buffer work_;
  Buffer linked_;
  EdgeTerm* edges_ = nullptr;
  Buffer latent_;  // for the edges
};

}  // namespace fieldwright
