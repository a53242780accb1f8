// What a posterior says of its own spectrum, and the step that follows from it.
//
// In whitened modes let t be the posterior mean and Γ = 1 − (posterior covariance), the share of
// each mode that is measured. The gradient of Eq. 20 of Oppermann et al. (2013) is then
// ½ Σ (Γ_qq − t_q²) over a band. The step treats each band as independent modes with one share w,
// for which that energy is known in closed form at any power. Eq. 26 holds m and D fixed instead,
// and so moves only w² of the way.
#pragma once

#include <algorithm>

#include "estimation/log_power_prior.hpp"

namespace fieldwright {

// Sums over each band.
struct BandSums {
  Values modes;
  Values signal;    // of t²
  Values measured;  // of Γ_qq
  Values overlap;   // of Γ_qq′², with q′ in any band

  // Of the data's energy, after a step in log power.
  struct Change {
    double rise = 0;
    Values gradient;
    Values curvature;
  };

  size_t size() const { return modes.size(); }

  // `measured`, which noise or a negative curvature may have put out of its range.
  double count(size_t band) const { return std::max({measured[band], overlap[band], 1e-300}); }

  double share(size_t band) const {
    return std::min(std::max(overlap[band] / count(band), count(band) / modes[band]), 1.0);
  }

  // A row sum of the Fisher matrix of the log power.
  double information(size_t band) const { return share(band) * count(band) / 2; }

  // The sum of that over the bands, each up to a limit.
  double total_information(double most = HUGE_VAL) const;

  Change after(ConstView<double> step) const;

  // The same sums after that step.
  BandSums moved(ConstView<double> step) const;

  // The largest step of a band that matters.
  double reach(ConstView<double> step) const;
};

struct SpectrumStep {
  Values change;           // of the log power
  double gain = 0;         // in log probability, as foreseen
  bool cut_short = false;  // by the reach
  double relative = 0;     // the typical change among the bands that the data constrain
};

// Newton's method on the energy of independent modes, for the bands from `first_free` on.
SpectrumStep spectrum_step(const BandSums& sums, const LogPowerPrior& prior,
                           ConstView<double> log_power, size_t first_free, double reach);

// log(after / before)
Values log_ratios(ConstView<double> after, ConstView<double> before);

}  // namespace fieldwright
