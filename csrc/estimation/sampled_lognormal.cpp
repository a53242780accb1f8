#include "estimation/sampled_lognormal.hpp"

#include <cmath>

#include "base/errors.hpp"

namespace fieldwright {

namespace {

constexpr size_t kFirstDraws = 8;

// A draw's error, in posterior deviations, may be this many times tol: errors average out in D.
constexpr double kDrawSlack = 10;

constexpr double kFisherProbeGain = 1e-3;

}  // namespace

SampledLognormal::SampledLognormal(const SpectrumProblem& problem, size_t draw_count)
    : problem_(problem),
      energy_(problem),
      signs_(problem.probe_signs()),
      probed_(signs_.size(), 0.0),
      latent_(problem.space().field_size()),
      variance_(latent_.size()) {
  most_draws = draw_count;
  draws = std::min(kFirstDraws, draw_count);
  field.resize(latent_.size());
  state.assign(latent_.size() * (energy_.is_diagonal() ? 1 : 2), 0);
}

Outcome SampledLognormal::noted(const Reduction& report) {
  if (report.outcome == Outcome::kIterationLimit || report.outcome == Outcome::kRoundingLimit)
    cause = descent_cause(report);
  return report.outcome;
}

void SampledLognormal::redraw() {
  const Team& team = problem_.team();
  const size_t limit = problem_.max_iterations;
  draws_.resize(draws, {Values(probed_.size(), 0.0), Values(probed_.size(), 0.0)});
  solver_->linearize(energy_.mean);
  for (size_t number = 0; number < draws; ++number) {
    auto& [first, second] = draws_[number];
    add_scaled(team, -1, first, second);  // y − x waits there, for the start of y
    energy_.carry_over(first, problem_.excitation(number));
    noted(solver_->draw(number, first, gain_, limit));
  }
  solver_->posterior().hold_score();
  solver_->linearize(energy_.mean, true);
  for (size_t number = 0; number < draws; ++number) {
    auto& [first, second] = draws_[number];
    energy_.carry_over(second, {});
    add_scaled(team, 1, first, second);
    if (draws < most_draws) continue;  // few draws would make the correction unstable
    if (noted(solver_->draw(number, second, gain_, limit)) == Outcome::kIndefinite) {
      second = first;
      cause = "the free energy has no minimum near the mean that was found";
    }
  }
}

// Sets the state's change from the diagonals of D and of e M e D. Returns Σ Γ_qq in each band.
Values SampledLognormal::measure_state() {
  const Bands& bands = problem_.bands;
  const Team& team = problem_.team();
  const size_t cells = latent_.size();
  const auto count = static_cast<double>(draws);
  Synthesis& synthesis = energy_.synthesis();
  MeasuredModes measured(problem_);
  Values correction(bands.size(), 0.0);
  Values plain(cells, 0.0);
  Values mixed = plain;
  Values shared = plain;
  Values drawn = plain;
  Buffer x(cells);
  Buffer y(cells);
  Buffer work(cells);
  state_change.assign(state.size(), 0);
  for (size_t number = 0; number < draws; ++number) {
    const double* first = draws_[number].first.data();
    const double* second = draws_[number].second.data();
    Buffer excitation = problem_.excitation(number);
    measured.add(excitation, draws_[number].first);
    add_scaled(team, 1 / count,
               bands.sums(team, [=](size_t i) { return first[i] * (first[i] - second[i]); }),
               correction);
    synthesis.apply(draws_[number].first, 0, x);
    synthesis.apply(draws_[number].second, 0, y);
    excitation[0] = 0;  // a free mean would swamp the rest
    synthesis.apply(excitation, 0, work);
    for_each_index(team, cells, [&](size_t i) {
      plain[i] += x[i] * x[i];
      mixed[i] += x[i] * y[i];
      shared[i] += x[i] * work[i];
      drawn[i] += work[i] * work[i];
      x[i] *= field[i];
    });
    if (energy_.is_diagonal()) continue;
    energy_.likelihood().apply_fisher(x, work);
    for_each_index(team, cells,
                   [&](size_t i) { state_change[cells + i] += field[i] * y[i] * work[i] / count; });
  }
  // The prior draws' known variance corrects the estimate as far as the two are alike.
  const Values ones(probed_.size(), 1.0);
  Values amplitudes(ones.size());
  solver_->model().prior().apply_root(ones, amplitudes);
  amplitudes[0] = 0;
  const double known = count * dot(team, amplitudes, amplitudes) / static_cast<double>(cells);
  for_each_index(team, cells, [&](size_t i) {
    const double likeness = shared[i] * shared[i] / std::max(plain[i] * drawn[i], 1e-300);
    const double found = std::clamp(mixed[i], plain[i] / 4, 4 * plain[i]) / count *
                         std::pow(known / std::max(drawn[i], 1e-300), likeness);
    state_change[i] = std::min(found - state[i], kFastestGrowth);
  });
  for (size_t i = cells; i < state.size(); ++i) state_change[i] -= state[i];
  add_scaled(team, 1, measured.estimate(), correction);
  return correction;
}

BandSums SampledLognormal::update(const Values& power, double tol) {
  const Bands& bands = problem_.bands;
  const Team& team = problem_.team();
  const size_t cells = latent_.size();
  require(state.size() == cells * (energy_.is_diagonal() ? 1 : 2),
          "The checkpoint does not fit this model. Remove its folder to start afresh.");
  for (size_t i = 0; i < cells; ++i) variance_[i] = std::max(state[i], 0.0);
  solver_ = &energy_.pose(power, variance_, ConstView<double>(state).subspan(cells));
  const size_t before = solver_->transforms();
  gain_ = std::pow(kDrawSlack * tol, 2) * std::max(total(energy_.measured_modes()), 1.0) / 2;
  cause = descent_cause(solver_->descend(energy_.mean, gain_ / 10, problem_.max_iterations));
  energy_.write_mean(variance_, latent_, field);
  redraw();
  solver_->linearize(energy_.mean);
  energy_.carry_over(probed_, signs_);
  noted(solver_->solve(signs_, probed_, gain_, problem_.max_iterations));
  transforms += solver_->transforms() - before;
  const auto image = [&](size_t i) { return (signs_[i] - probed_[i]) * (signs_[i] - probed_[i]); };
  BandSums sums{bands.modes(), bands.squares(team, energy_.mean), measure_state(),
                bands.sums(team, image)};
  energy_.remember(sums);
  return sums;
}

std::string SampledLognormal::field_error() {
  return solver_->field_error_cause(draws_[0].first, gain_);
}

std::vector<Values> SampledLognormal::curvatures(const BandSums& sums) {
  const auto measure = [&](View<double> probe) {
    Values unmeasured(probe.size(), 0.0);
    solver_->solve(probe, unmeasured, kFisherProbeGain, problem_.max_iterations);
    add_scaled(problem_.team(), -1, unmeasured, probe);
  };
  return {probed_fisher(problem_, sums, signs_, measure)};
}

Values SampledLognormal::fluctuation(size_t number) {
  if (!solver_) throw InvalidInput("there has been no update");
  if (number >= draws_.size()) {  // the search was cut short before it had all its draws
    Values modes(probed_.size(), 0.0);
    solver_->draw(number, modes, gain_, problem_.max_iterations);
    return modes;
  }
  const auto& [first, second] = draws_[number];
  Values modes(first.size());
  for (size_t i = 0; i < modes.size(); ++i) modes[i] = (first[i] + second[i]) / 2;
  return modes;
}

}  // namespace fieldwright
