#include "estimation/sampled_gaussian.hpp"

#include <cmath>
#include <string_view>

namespace fieldwright {

namespace {

constexpr size_t kFirstDraws = 2;

// In units of the search's tol: the error allowed in a draw, and the typical change of a log power
// over which the traces are carried along. Either moves the field by about tol.
constexpr double kDrawSlack = 5;
constexpr double kCarrySlack = 50;

// The probes only set the length of the steps, and the spectrum's uncertainty.
constexpr double kProbeTol = 0.03;

}  // namespace

SampledGaussian::SampledGaussian(const SpectrumProblem& problem, size_t draw_count, double tol)
    : problem_(problem),
      tol_(tol),
      variant_(problem.model),
      model_(variant_.build(problem.latent.mean)),
      linear_(model_, "The critical filter"),
      signs_(problem.probe_signs()),
      cells_(problem.space().field_size()),
      modes_(problem.space().mode_count()) {
  field.resize(cells_.size());
  most_draws = draw_count;
  draws = std::min(kFirstDraws, draw_count);
}

void SampledGaussian::set_power(const Values& power) {
  power_ = power;
  model_.prior().set_power(problem_.shell_power(power));
  if (!solver_) {
    solver_ = std::make_unique<WienerSolver>(model_.prior(), linear_.data(), problem_.team());
  } else if (!solver_->update_spectrum()) {
    mean_unknowns_.clear();
    probe_unknowns_.clear();
    draw_unknowns_.clear();
  }
}

// Leaves the field's whitened modes in `modes_`. The unknowns are those of an earlier step.
void SampledGaussian::solve(const std::optional<DrawAddress>& address, ConstView<double> centre,
                            double tol, Values& unknowns, const Traces& earlier,
                            View<double> target) {
  WienerSystem& system = solver_->system();
  if (unknowns.size() != system.size()) {
    unknowns.assign(system.size(), 0);
  } else if (std::string_view(system.name()) == "modes" && !earlier.power.empty()) {
    problem_.carry_over(unknowns, centre, log_ratios(power_, earlier.power), earlier.sums);
  }
  const size_t before = system.transforms();
  const SolveReport report =
      solver_->solve(address, {tol, problem_.max_iterations, {}}, target, unknowns);
  system.write_modes(modes_);
  problem_.space().for_each_mode(
      problem_.team(), [modes = modes_.data(), roots = model_.prior().amplitudes().data()](
                           size_t mode, size_t entry) { modes[mode] /= roots[entry]; });
  transforms += system.transforms() - before;
  if (report.outcome == Outcome::kIterationLimit) cause = limit_cause(report, tol);
}

bool SampledGaussian::traces_hold(double tol) const {
  if (traced_.draws != draws || traced_.tol > 2 * tol) return false;
  const Values step = log_ratios(power_, traced_.power);
  const BandSums moved = traced_.sums.moved(step);
  double squares = 0;
  double information = 0;
  for (size_t band = 0; band < step.size(); ++band) {
    const double weight = std::max(traced_.sums.information(band), moved.information(band));
    squares += weight * step[band] * step[band];
    information += weight;
  }
  return squares <= std::pow(kCarrySlack * tol_, 2) * information;
}

// Only the small part of a draw that the data take away tells of the spectrum, so the solves are
// tighter by that part.
void SampledGaussian::trace(double tol) {
  const Bands& bands = problem_.bands;
  const Team& team = problem_.team();
  MeasuredModes measured(problem_);
  draw_unknowns_.resize(draws);
  for (size_t number = 0; number < draws; ++number) {
    const Buffer excitation = problem_.excitation(number);
    solve(DrawAddress{problem_.seed, number}, excitation, tol * tightening_, draw_unknowns_[number],
          traced_, cells_);
    measured.add(excitation, modes_);
  }
  solve(DrawAddress{0, 0, false, signs_}, signs_, std::max(tol, kProbeTol) * tightening_,
        probe_unknowns_, traced_, cells_);
  add_scaled(team, -1, signs_, modes_);
  const BandSums sums{bands.modes(), Values(bands.size(), 0.0), measured.estimate(),
                      bands.squares(team, modes_)};
  double taken = 0;
  for (size_t band = 0; band < bands.size(); ++band)
    taken += std::max(sums.measured[band], 0.0) * power_[band];
  const double tightening = std::max(std::sqrt(taken / dot(team, bands.modes(), power_)), 1e-4);
  traced_ = {power_, sums, cause.empty() ? draws : 0,
             tol * std::max(tightening_ / tightening, 1.0)};
  tightening_ = tightening;
}

BandSums SampledGaussian::update(const Values& power, double tol) {
  cause.clear();
  set_power(power);
  const double draw_tol = std::max(tol, std::min(kDrawSlack * tol_, kProbeTol));
  if (!traces_hold(draw_tol)) trace(draw_tol);
  solve(std::nullopt, {}, tol, mean_unknowns_, last_, field);
  last_ = {power, traced_.sums.moved(log_ratios(power, traced_.power))};
  last_.sums.signal = problem_.bands.squares(problem_.team(), modes_);
  return last_.sums;
}

std::vector<Values> SampledGaussian::curvatures(const BandSums& sums) {
  draw_unknowns_.clear();
  traced_.draws = 0;
  const auto measure = [&](View<double> probe) {
    probe_unknowns_.clear();
    solve(DrawAddress{0, 0, false, probe}, probe, kProbeTol * tightening_, probe_unknowns_, {},
          cells_);
    add_scaled(problem_.team(), -1, modes_, probe);
  };
  return {probed_fisher(problem_, sums, signs_, measure)};
}

}  // namespace fieldwright
