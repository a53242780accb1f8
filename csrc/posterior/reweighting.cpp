#include "posterior/reweighting.hpp"

#include <algorithm>
#include <cmath>

#include "base/vectors.hpp"
#include "spaces/spectra.hpp"

namespace fieldwright {

namespace {

constexpr size_t kMostSteps = 2000;
constexpr size_t kMostHalvings = 50;
constexpr size_t kMostIdleSteps = 5;

// A datum asks its cell to move by at most this many of the prior's deviations.
constexpr double kFarthestMove = 10;

// Of a solve: as a share of the move that is asked, and the range that it is kept in.
constexpr double kForcing = 3e-3;
constexpr double kLoosestTol = 1e-3;
constexpr double kTightestTol = 1e-14;

// No solve is off by more than this many deviations of the noise in a typical cell.
constexpr double kWorstAccuracy = 0.1;

// Below this share of the largest amplitude, a mode leaves no trace in the field's digits.
constexpr double kFaintestAmplitude = 1e-12;

// Rounding may keep the Wiener filter from proving what it has in fact reached.
bool is_usable(const SolveReport& report, double tol) {
  return report.outcome == Outcome::kConverged ||
         (report.outcome == Outcome::kRoundingLimit && report.error <= 10 * tol);
}

}  // namespace

Reweighting::Reweighting(Posterior& posterior)
    : posterior_(posterior),
      prior_(posterior.model().prior()),
      team_(posterior.model().team()),
      root_weight_(posterior.latent().size()),
      data_(root_weight_.size()),
      field_(root_weight_.size()),
      step_(posterior.size()) {}

// The data are s − L′ / W, with the weights W.
Reweighting::Linearised Reweighting::linearize() {
  const ConstView<double> weights = posterior_.weights();
  const ConstView<double> latent = posterior_.latent();
  const ConstView<double> mean = prior_.mean();
  const double reach = kFarthestMove * std::sqrt(prior_.cell_variance());
  const double total = sum_each_index(team_, data_.size(), [&](size_t i) {
    const double weight = std::max(weights[i], std::abs(data_[i]) / reach);
    root_weight_[i] = std::sqrt(weight);
    field_[i] = weight > 0 ? -data_[i] / weight : 0;
    return weight;
  });
  const double moves = sum_each_index(team_, data_.size(), [&](size_t i) {
    return root_weight_[i] * field_[i] * root_weight_[i] * field_[i];
  });
  const double squares = sum_each_index(team_, data_.size(), [&](size_t i) {
    const double asked = latent[i] - mean[mean.size() > 1 ? i : 0] + field_[i];
    data_[i] = root_weight_[i] * asked;
    return asked * asked;
  });
  const auto cells = static_cast<double>(prior_.space().whole_size());
  return {std::sqrt(cells * moves / total), std::sqrt(squares + cells * prior_.cell_variance())};
}

void Reweighting::take_weights() {
  for_each_index(team_, data_.size(), [&, weights = posterior_.weights()](size_t i) {
    root_weight_[i] = std::sqrt(std::max(weights[i], 0.0));
    data_[i] = 0;
  });
}

// In the norm of the field.
double Reweighting::allowed_error(double gain) const {
  const double most =
      kWorstAccuracy * kWorstAccuracy * static_cast<double>(prior_.space().whole_size()) / 2;
  return std::sqrt(2 * std::min(gain, most) / posterior_.heaviest());
}

SolveReport Reweighting::filter(const std::optional<DrawAddress>& address,
                                const SolveOptions& options, bool warm) {
  WhitenedData observation;
  observation.root_weight = root_weight_;
  observation.whitened_data = data_;
  WienerSolver& solver = solver_.emplace(prior_, ConstView<WhitenedData>(&observation, 1), team_);
  if (!warm || team_.any(unknowns_.size() != solver.system().size())) {
    unknowns_.assign(solver.system().size(), 0.0);
  }
  SolveReport report = solver.solve(address, options, field_, unknowns_);
  transforms_ += solver.system().transforms();
  if (is_usable(report, options.tol)) report.outcome = Outcome::kConverged;
  return report;
}

void Reweighting::whiten(ConstView<double> centre, View<double> x) {
  const Space& space = prior_.space();
  const ConstView<double> amplitudes = prior_.amplitudes();
  const double faintest = kFaintestAmplitude * largest_value(team_, amplitudes);
  Buffer inverse(amplitudes.size());
  for_each_index(team_, inverse.size(), [&](size_t entry) {
    inverse[entry] = amplitudes[entry] > faintest ? 1 / amplitudes[entry] : 0;
  });
  if (posterior_.has_own_order()) return posterior_.project(field_, inverse, x);
  if (solver_) solver_->system().write_modes(x);
  space.for_each_mode(team_, [&](size_t mode, size_t entry) {
    x[mode] = inverse[entry] > 0 ? x[mode] * inverse[entry] : centre.empty() ? 0 : centre[mode];
  });
}

SolveReport Reweighting::solve(const DrawAddress& address, const SolveOptions& options,
                               View<double> field) {
  take_weights();
  const SolveReport report = filter(address, options, false);
  copy(team_, field_, field);
  return report;
}

SolveReport Reweighting::solve_modes(const DrawAddress& address, double gain, size_t max_iterations,
                                     View<double> x) {
  take_weights();
  const double size =
      std::sqrt(static_cast<double>(prior_.space().whole_size()) * prior_.cell_variance());
  const double tol = std::clamp(allowed_error(gain) / size, kTightestTol, kLoosestTol);
  const SolveReport report = filter(address, {tol, max_iterations, {}}, false);
  if (!address.has_probe()) {
    RandomStream{address.seed, Purpose::kMockSignal, address.draw}.normal(
        team_, prior_.space().mode_layout(false), step_);
  }
  whiten(address.has_probe() ? address.probe : ConstView<double>(step_), x);
  return report;
}

NewtonReport Reweighting::minimize(View<double> x, View<double> gradient, const Goal& goal) {
  const ConstView<double> centre = posterior_.centre();
  std::optional<DrawAddress> address;
  if (centre.data() != nullptr) address = DrawAddress{0, 0, true, centre};
  Objective::Evaluation state = posterior_.evaluate_cells(x, gradient, data_);
  NewtonReport report;
  report.outcome = Outcome::kIterationLimit;
  report.error = report.error_bound = 1;
  last_gain_ = HUGE_VAL;
  size_t idle_steps = 0;
  while (report.iterations < goal.max_iterations && report.steps < kMostSteps) {
    const Linearised asked = linearize();
    const double closest = std::min(allowed_error(goal.gain) / 3 / asked.size, goal.tol / 10);
    const double forced = idle_steps > 0 ? 0 : kForcing * asked.move / asked.size;
    const double tol = std::clamp(std::max(closest, forced), kTightestTol, kLoosestTol);
    const SolveReport inner =
        filter(address, {tol, goal.max_iterations - report.iterations, {}}, report.steps++ > 0);
    report.iterations += std::max<size_t>(inner.iterations, 1);
    whiten(centre, step_);
    add_scaled(team_, -1, x, step_);
    const double foreseen =
        std::max(std::abs(dot(team_, gradient, step_)), dot(team_, step_, step_)) / 2;

    const Objective::Evaluation earlier = state;
    double share = 1;
    add_scaled(team_, 1, step_, x);
    for (size_t halving = 0;; ++halving) {
      state = posterior_.evaluate_cells(x, gradient, data_);
      const bool lower = state.energy <= earlier.energy + earlier.rounding;
      if (halving > kMostHalvings || (lower && std::isfinite(dot(team_, gradient, gradient))))
        break;
      const double next = halving < kMostHalvings ? share / 2 : 0;
      add_scaled(team_, next - share, step_, x);
      share = next;
    }
    last_gain_ = foreseen;
    if (share == 1) report.error = report.error_bound = state.field_change + inner.error_bound;
    const bool close = inner.outcome == Outcome::kConverged && forced <= 10 * closest;
    // A step that is lost in the energy's rounding is measured all the same.
    const bool still = share == 1 ? state.field_change <= goal.tol : goal.tol >= 1;
    if (close && still && foreseen <= goal.gain) {
      report.outcome = Outcome::kConverged;
      break;
    }
    idle_steps = state.energy < earlier.energy - earlier.rounding ? 0 : idle_steps + 1;
    if (idle_steps > kMostIdleSteps && (share < 1 || state.field_change > earlier.field_change)) {
      report.outcome = Outcome::kRoundingLimit;
      break;
    }
  }
  return report;
}

}  // namespace fieldwright
