// What all parts of a search for the spectrum know of their problem.
#pragma once

#include <cstdint>
#include <string>

#include "estimation/latent_prior.hpp"
#include "estimation/spectrum_step.hpp"
#include "solvers/conjugate_gradient.hpp"

namespace fieldwright {

// It refers to its three parts. The model's own prior is neither used nor changed. Modes are
// whitened, and in the space's order; `power` has a value for each band.
struct SpectrumProblem {
  const Model& model;
  const Bands& bands;
  const LatentPrior& latent;
  std::uint64_t seed;
  size_t max_iterations;  // of a solve

  const Space& space() const { return model.space(); }
  const Team& team() const { return model.team(); }

  Values shell_power(ConstView<double> power) const;

  // The mode table of S^½.
  Buffer amplitudes(ConstView<double> power) const;

  // The white modes of a draw from the prior.
  Buffer excitation(std::uint64_t draw) const;

  // Random signs, which probe Γ.
  Buffer probe_signs() const;

  // Moves the modes of a solution to where a step in log power would take them, if they were
  // independent of each other. Its prior is centred on `sign` × `centre`, which may be empty.
  void carry_over(View<double> modes, ConstView<double> centre, ConstView<double> step,
                  const BandSums& sums, double sign = 1) const;
};

// From whitened modes to the cells, for one spectrum.
class Synthesis {
 public:
  explicit Synthesis(const SpectrumProblem& problem);

  void set_power(ConstView<double> power) { amplitudes_ = problem_.amplitudes(power); }
  ConstView<double> amplitudes() const { return amplitudes_; }

  // Y S^½ modes + offset
  void apply(ConstView<double> modes, double offset, View<double> field);

 private:
  SpectrumProblem problem_;
  std::unique_ptr<Transform> transform_;
  Buffer amplitudes_;
  Buffer modes_;
};

// Estimates Σ Γ_qq. A prior draw less its posterior fluctuation has the covariance Γ.
class MeasuredModes {
 public:
  explicit MeasuredModes(const SpectrumProblem& problem);

  void add(ConstView<double> excitation, ConstView<double> fluctuation);
  Values estimate() const;

 private:
  SpectrumProblem problem_;
  double count_ = 0;
  Values found_;
  Values shared_;
  Values drawn_;
};

// Σ Γ_qq in each band, until the first draws tell.
Values guessed_measured_modes(const Bands& bands);

// Why a solve stopped short, in words; empty if it did not.
std::string limit_cause(const SolveReport& report, double tol);
std::string descent_cause(const Reduction& report);

}  // namespace fieldwright
