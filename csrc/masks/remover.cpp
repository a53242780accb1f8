#include "masks/remover.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "base/errors.hpp"
#include "base/vectors.hpp"
#include "posterior/despeckle.hpp"
#include "spaces/spectra.hpp"

namespace fieldwright {

namespace {

// Where std has to come from draws and none are asked for. The few percent of scatter that they
// leave dwarf that tolerance.
constexpr size_t kDefaultDraws = 16;
constexpr double kDefaultDrawTol = 1e-2;

// A residual of three times the noise.
constexpr double kWorstChiSquared = 9;

// The maps that the Wiener filter and its preconditioner hold.
constexpr double kEngineMaps = 17;

bool needs_engine(const Masking& masking) {
  return masking.has_noise() && masking.route() == Route::kMatrixFree;
}

}  // namespace

double removal_work_space(const Masking& masking) {
  const Sphere& sphere = masking.sphere();
  const auto pixels = static_cast<double>(sphere.field_size());
  if (needs_engine(masking)) return kEngineMaps * pixels;
  const auto degrees = static_cast<double>(sphere.lmax() + 1);
  const double triangles = std::pow(degrees, 3) / (masking.is_mirrored() ? 12 : 6);
  const double factor = masking.route() == Route::kDense ? 4 * std::pow(degrees, 4) : triangles;
  const double transform = 24 * static_cast<double>(sphere.nside()) * degrees;
  return masking.work_space() + factor + transform + 2 * pixels + 16 * degrees * degrees;
}

MaskRemover::MaskRemover(const Masking& masking, const MaskSpectra& spectra, size_t max_iterations,
                         const Team& team)
    : masking_(masking), team_(team), estimator_(masking, spectra) {
  if (needs_engine(masking)) {
    engine_ = std::make_unique<WienerEngine>(sphere(), masking.pixel_gains(gain_storage_),
                                             estimator_, team);
  } else {
    solver_ = std::make_unique<MaskSolver>(sphere(), masking.make_design(), estimator_.columns,
                                           estimator_.bounds_error, max_iterations, team);
  }
}

Removal MaskRemover::solve(ConstView<double> data, bool complete, const SolveOptions& options,
                           View<double> field) {
  Buffer storage;
  const auto whitened = masking_.whiten(data, complete, storage);
  Removal result;
  if (engine_) {
    result.solve = engine_->solve(std::move(storage), options, field);
  } else {
    result.solve = solver_->solve(whitened, options);
    solver_->synthesize(field);
  }
  if (masking_.has_noise()) {
    const double misfit = engine_ ? engine_->squared_misfit() : solver_->squared_misfit();
    result.chi_squared = misfit / static_cast<double>(masking_.gains().data_count);
  } else {
    result.diagnosis = diagnose_solve(whitened, field, options.tol);
  }
  if (result.chi_squared > kWorstChiSquared) {
    result.noise_warning = phrase(
        "The residual is %.3g times the noise, so std is too small and the mask may be filled "
        "wrongly. Raise lmax, or add the variance of the signal above it to noise_variance; and "
        "check the units.",
        std::sqrt(result.chi_squared));
  }
  result.error = std::max(result.solve.error, result.diagnosis.likely_error);
  result.error_bound = result.solve.error_bound + result.diagnosis.worst_error;
  return result;
}

Diagnosis MaskRemover::diagnose_solve(ConstView<double> data, ConstView<double> field,
                                      double tol) const {
  std::function<double()> level;
  if (masking_.is_map()) {
    level = [&] {
      Buffer storage;
      return error_level(sphere(), team_, masking_.pixel_gains(storage), data, field);
    };
  }
  return diagnose(*solver_, masking_.gains(), tol, estimator_.is_regularized, level);
}

double MaskRemover::residual_norm(ConstView<double> data, bool complete,
                                  const SolveOptions& options) {
  require(!masking_.has_noise(), "the residual's norm is that of data without a noise variance");
  Buffer storage;
  solver_->solve(masking_.whiten(data, complete, storage), options);
  return std::sqrt(solver_->squared_misfit() * sphere().cell_volume());
}

bool MaskRemover::has_std_without_draws() const {
  if (!masking_.has_noise()) return estimator_.has_noise_power;
  // Above 2 Nside all rings alias, which the factor of each order knows nothing of.
  return masking_.route() == Route::kDense ||
         (masking_.route() == Route::kRings && sphere().lmax() <= 2 * sphere().nside());
}

DrawPlan MaskRemover::plan_draws(std::optional<size_t> samples, bool keep, double tol) const {
  if (!samples) {
    if (!masking_.has_noise() || has_std_without_draws()) return {0, false, tol};
    return {kDefaultDraws, false, std::max(tol, kDefaultDrawTol)};
  }
  require(*samples == 0 || masking_.has_noise(),
          "Draws need a posterior. Give power and noise_variance with samples.");
  return {!keep && has_std_without_draws() ? 0 : *samples, keep, tol};
}

SolveReport MaskRemover::fluctuate(std::uint64_t seed, size_t draw, const SolveOptions& options,
                                   View<double> field) {
  if (engine_) return engine_->fluctuate(seed, draw, options, field);
  const SolveReport report = solver_->fluctuate(seed, draw, estimator_.scatter, options);
  solver_->synthesize(field);
  return report;
}

void MaskRemover::write_direct_std(View<double> deviations) {
  const double lost = estimator_.lost_variance;
  if (!masking_.has_noise()) {
    fill(team_, deviations, std::sqrt(lost));
    return;
  }
  if (direct_std_.empty()) {
    Buffer values(deviations.size());
    solver_->variances(values);
    for_each_index(team_, values.size(),
                   [lost, each = values.data()](size_t i) { each[i] = std::sqrt(each[i] + lost); });
    direct_std_ = std::move(values);
  }
  copy(team_, direct_std_, deviations);
}

std::vector<SolveReport> MaskRemover::find_std(std::uint64_t seed, size_t count,
                                               FunctionRef<SolveOptions(size_t)> options,
                                               View<double> deviations, View<double> draws) {
  const size_t pixels = sphere().field_size();
  const bool direct = has_std_without_draws();
  require(direct || count > 0,
          "Exact data have no std. Give power, with noise_variance or noise_power.");
  require(deviations.size() == pixels && (draws.empty() || draws.size() == count * pixels),
          "std and each draw need one value for each pixel");
  std::vector<SolveReport> reports;
  Buffer scratch = draws.empty() && count > 0 ? Buffer(pixels) : Buffer();
  Buffer squares(direct ? 0 : pixels);
  Buffer alternating(squares.size());
  for (Buffer* sums : {&squares, &alternating}) fill(team_, *sums, 0);
  for (size_t draw = 0; draw < count; ++draw) {
    const auto field = draws.empty() ? View<double>(scratch) : draws.subspan(draw * pixels, pixels);
    reports.push_back(fluctuate(seed, draw, options(draw), field));
    if (!direct) add_squares(field, draw, {squares, alternating}, team_);
  }
  if (direct) {
    write_direct_std(deviations);
    return reports;
  }
  scratch = Buffer();
  Buffer storage;
  const WhitenedData data{
      .root_weight = masking_.pixel_gains(storage), .whitened_data = {}, .templates = {}};
  Coverage coverage = linear_coverage(sphere(), {&data, 1}, team_);
  coverage.exact = coverage.exact && !estimator_.has_noise_power;
  const Buffer variances = make_table(sphere(), team_, [&](size_t l) {
    return estimator_.columns.scale[l] * estimator_.columns.scale[l];
  });
  despeckle(sphere(), variances, std::move(coverage), {count, {squares, alternating}, {}}, team_,
            deviations);
  for_each_index(team_, pixels, [=](size_t i) { deviations[i] = std::sqrt(deviations[i]); });
  return reports;
}

}  // namespace fieldwright
