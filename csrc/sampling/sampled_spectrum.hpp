// The prior of θ, the logarithms of the bins' amplitudes, and a metric for sampling them.
#pragma once

#include <optional>

#include "model/spectrum_bins.hpp"
#include "sampling/chain.hpp"
#include "solvers/cholesky.hpp"

namespace fieldwright {

// The energy is that of each bin's own prior, plus ½ |root θ − centre|², plus a wall where
// Σ exp(θ + log_shares) passes 1, and another where ramp · θ passes `ramp_limit`.
struct SampledSpectrum {
  SpectrumBins bins;
  Values root;  // row by row
  Values centre;
  Values log_shares;  // these two are empty if there is no such wall
  Values ramp;
  double ramp_limit = 0;

  size_t size() const { return bins.size(); }
  bool is_coupled() const { return !centre.empty(); }

  // These add their gradient. The first is of all but the walls.
  double energy(ConstView<double> theta, View<double> gradient) const;
  double wall(ConstView<double> theta, View<double> gradient) const;

  // A bounded θ is reach × tanh(t / reach) of a free t.
  double to_free(size_t bin, double theta) const;
  double from_free(size_t bin, double free) const;
  double slope(size_t bin, double free) const;  // dθ / dt
};

// The mass matrix L Lᵀ = rootᵀ root + a diagonal, of θ and any further parameters after it. It
// refers to the spectrum.
class ParameterMetric {
 public:
  ParameterMetric(const SampledSpectrum& spectrum, Values diagonal);

  void whiten(View<double> offset) const;             // Lᵀ
  void colour(View<double> white) const;              // L⁻ᵀ
  void whiten_gradient(View<double> gradient) const;  // L⁻¹

 private:
  const SampledSpectrum* spectrum_;
  Values diagonal_;
  std::optional<Cholesky> factor_;  // if the bins are coupled
};

}  // namespace fieldwright
