#include "masks/diagnosis.hpp"

#include <algorithm>
#include <cmath>

#include "base/errors.hpp"
#include "base/vectors.hpp"
#include "spaces/spectra.hpp"

namespace fieldwright {

namespace {

constexpr const char* kCure =
    "Give power and noise_variance for the optimal estimate, or lower lmax";

}  // namespace

double error_level(const Sphere& sphere, const Team& team, ConstView<double> gains,
                   ConstView<double> data, ConstView<double> field) {
  const size_t pixels = sphere.field_size();
  require(gains.size() == pixels && data.size() == pixels && field.size() == pixels,
          "each pixel needs one value");
  Buffer residual(pixels);
  const double seen = sum_each_index(team, pixels, [&](size_t i) {
    residual[i] = gains[i] != 0 ? data[i] - gains[i] * field[i] : 0;
    return gains[i] != 0 ? 1 : 0;
  });
  const Sphere finer(sphere.nside(), std::min(2 * sphere.lmax() + 8, 4 * sphere.nside()));
  Buffer modes(finer.mode_count());
  finer.make_transform(team)->adjoint(residual, modes);
  std::vector<double> squares(finer.lmax() + 1, 0.0);
  add_shell_squares(finer, modes, squares);
  double largest = 0;
  for (size_t l = sphere.lmax() + 1; l <= finer.lmax(); ++l) {
    largest = std::max(largest, squares[l] / finer.multiplicities()[l]);
  }
  return largest * static_cast<double>(pixels) / seen;
}

Diagnosis diagnose(const MaskSolver& solver, const MaskGains& gains, double tol, bool regularized,
                   const std::function<double()>& map_error_level) {
  const Sensitivity& sensitivity = solver.sensitivity();
  Diagnosis found;
  found.condition = sensitivity.gain * gains.peak;
  if (solver.squared_data() == 0) return found;

  const auto modes = static_cast<double>(solver.sphere().mode_count());
  const double spare_data = static_cast<double>(gains.data_count) - modes;
  double misfit = solver.squared_misfit();
  found.residual = std::sqrt(misfit / solver.squared_data());
  // With none to spare any data fit exactly, so assume those of float32.
  if (spare_data <= 0) misfit = std::max(misfit, 1e-15 * solver.squared_data());
  // The result's own norm is no measure: it may be nonsense.
  const double size = std::sqrt(solver.squared_data()) / gains.rms;
  const double worst = std::sqrt(misfit) * sensitivity.gain / size;
  double level = misfit / (map_error_level ? std::max(spare_data, 1.0) : modes);
  if (map_error_level && worst > 0.01) level = std::max(level, map_error_level());
  const double likely = std::min(worst, std::sqrt(level * sensitivity.total_square) / size);
  const double damped =
      smallest_ridge(gains.peak) * sensitivity.gain * std::sqrt(sensitivity.total_square / modes);
  found.likely_error = std::max(likely, damped);
  found.worst_error = std::max(worst, damped);

  const size_t lmax = solver.sphere().lmax();
  const bool harmful =
      (found.condition > 3 && likely > 0.05) || (found.condition > 1e3 && worst > 0.01);
  if (!sensitivity.resolved || (damped > 10 * tol && !regularized)) {
    found.complaint = phrase(
        "The mask hides some fields of degree ≤ %zu too well to solve for them (the condition "
        "number is %.0e or more), so the result is wrong inside the mask. %s.",
        lmax, found.condition, kCure);
  } else if (regularized ? likely > 0.5 : harmful) {
    found.complaint = phrase(
        "The data differ by %.0e from any masked field of degree ≤ %zu, through noise, float32 "
        "rounding or signal above lmax, and the solve magnifies that up to %.0e times. The field's "
        "relative error is roughly %.0e, and may be %.0e. %s.",
        found.residual, lmax, found.condition, likely, worst, kCure);
  }
  return found;
}

}  // namespace fieldwright
