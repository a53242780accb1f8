// Minus the log-likelihood of one cell, and its derivatives (Kitaura et al. 2010, Eqs. 3, 24).
#pragma once

#include <algorithm>
#include <cmath>

namespace fieldwright {

// A function of one variable, and its first two derivatives.
struct Jet {
  double value;
  double slope;
  double curve;
};

struct CellEnergy {
  double value = 0;
  double slope = 0;
  double curve = 0;
  // Not negative, and so large that a Newton step from far away ends near the datum.
  double damped = 0;

  CellEnergy& operator+=(const CellEnergy& other) {
    return *this = {value + other.value, slope + other.slope, curve + other.curve,
                    damped + other.damped};
  }

  double weight(double damping) const { return curve + damping * std::max(damped - curve, 0.0); }
};

// Counts of mean expected × rate. Below a positive `floor` the rate goes on as an exponential of
// the same slope, which keeps it positive.
inline CellEnergy poisson_energy(double count, double expected, const Jet& rate, double floor) {
  const bool floored = floor > 0 && rate.value < floor;
  if (count == 0 && !floored) {
    return {expected * rate.value, expected * rate.slope, expected * rate.curve, 0};
  }
  if (!floored && !(rate.value > 0)) return {HUGE_VAL, 0, 0, 0};
  const double scale = floored ? floor : rate.value;
  const double drop = rate.value / scale - 1;
  const double mean = expected * scale * (floored ? std::exp(drop) : 1);
  // Of the logarithm of the rate.
  const double slope = rate.slope / scale;
  const double curve = rate.curve / scale - (floored ? 0 : slope * slope);
  const double deficit = count > 0 ? std::log(count / (expected * scale)) - drop : 0;
  const double secant = deficit > 1e-3 ? (count - mean) / deficit : mean;
  return {mean - count + count * deficit, (mean - count) * slope,
          mean * slope * slope + (mean - count) * curve, secant * slope * slope};
}

// A datum of δ = density − 1 with Gaussian noise (their Eq. B4), in units of that noise.
inline CellEnergy gaussian_energy(double datum, double root_weight, const Jet& density) {
  const double misfit = root_weight * (density.value - 1) - datum;
  const double gain = root_weight * density.slope;
  // Under an exponential link, the secant up to the datum is steeper than the tangent.
  const double rise = density.curve > 0 && misfit < 0 ? -misfit / gain : 0;
  const double secant = rise > 1e-3 ? rise / std::log1p(rise) : 1;
  return {misfit * misfit / 2, misfit * gain, gain * gain + misfit * root_weight * density.curve,
          gain * gain * secant};
}

}  // namespace fieldwright
