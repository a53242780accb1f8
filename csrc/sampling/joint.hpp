// An exact sampler of the field, its spectrum, and the noise and biases of its observations.
#pragma once

#include <map>

#include "sampling/noise_move.hpp"

namespace fieldwright {

// What is sampled of an observation.
struct Freedom {
  bool noise = false;                      // a factor on its variances
  std::vector<std::int32_t> noise_groups;  // if not empty, each datum's; see NoiseGroups
  bool single_groups = false;
  bool density = false;  // a factor on its expected counts
  bool bias = false;     // one on a power law's exponent, or on a linear bias
  bool beta = false;     // one on the β of its instrument, which must be a RedshiftSpace
};

struct JointOptions {
  size_t warmup = 0;
  std::uint64_t seed = 0;
  std::uint64_t chain = 0;           // chains of one seed with different numbers are independent
  const Link* exact_link = nullptr;  // see JointPosterior
};

// A filter's solution.
struct JointStart {
  Values theta;
  std::vector<ConstView<double>> draws;  // two or more, as whitened modes at that spectrum
  Values log_noise;  // of each group, or of each observation that has none, end to end
};

inline constexpr size_t kJointWarmup = 150;

// The model must outlive it, and serve no other. Its prior has the spectrum at amplitude 1. The
// chain must be begun or restored before its first step.
class JointSampler {
 public:
  // With no freedoms, no observation has any.
  JointSampler(Model& model, SampledSpectrum spectrum, const std::vector<Freedom>& freedoms,
               const JointOptions& options);

  Chain& chain() { return chain_; }

  void begin(const JointStart& start);

  // Besides what the moves record: "amplitude", the count of "transforms" and, where they are
  // sampled, the factors "noise", "density" and "bias", and "beta" itself.
  Record step();

  void write_latent(View<double> latent) { posterior_.write_latent(state_.modes, latent); }
  Values log_noise();  // as in JointStart

 private:
  std::vector<ObservationParameter> release(Model& model, const std::vector<Freedom>& freedoms);
  Values start_parameters(const JointStart& start);

  JointOptions options_;
  std::map<size_t, NoiseGroups> noise_groups_;  // by the number of the observation's parameter
  JointPosterior posterior_;
  JointState state_;
  Chain chain_;
  JointMove* move_;
};

}  // namespace fieldwright
