#include "estimation/draw_solver.hpp"

#include <algorithm>
#include <cmath>

#include "base/errors.hpp"
#include "estimation/gain_stages.hpp"
#include "model/gain_solver.hpp"

namespace fieldwright {

namespace {

// While the spectrum moves, a draw gets this many iterations in a step.
constexpr size_t kIterationsPerStep = 80;
constexpr size_t kPlainIterationsPerStep = 1500;

// The probe only sets the length of the spectrum's steps, so it may be this much looser, and gets
// this part of the iterations.
constexpr double kProbeSlack = 10;
constexpr size_t kProbeShare = 5;

// Only the gains' prior holds the scale of the flux, so it is far softer than the preconditioner
// takes it to be, and CG may end before it has moved. Behind the exponential it is the first mode
// alone, and one Newton step finds it.
void rescale_flux(LinkedSolver& solver, Values& modes) {
  if (&solver.model().link() != &find_link("exp")) return;
  Posterior& posterior = solver.posterior();
  Values unit(modes.size(), 0.0);
  Values work(modes.size());
  unit[0] = 1;
  const double before = posterior.evaluate_with(modes, {.fisher = true}, work).energy;
  const double slope = work[0];
  const double first = modes[0];
  modes[0] -= slope / posterior.apply_curvature(unit, work).curvature;
  if (!(posterior.energy(modes, work, true) < before)) modes[0] = first;
}

// A rank that has no modes cannot tell by itself.
bool is_given(const Team& team, const Values& modes) { return team.any(!modes.empty()); }

}  // namespace

DrawRunner DrawSolver::runner() {
  return [this](std::vector<DrawTask>& tasks) {
    for (DrawTask& task : tasks) solve(task);
  };
}

LinkedSolver& DrawSolver::solver_for(const DrawTask& task) {
  if (solver_ && task.log_noise == log_noise_ && task.stages_left == stages_left_ &&
      (!anchor_.is_needed() || task.power == anchored_power_)) {
    return *solver_;
  }
  solver_.reset();
  weights_ = {};
  log_noise_ = task.log_noise;
  stages_left_ = task.stages_left;
  variant_ = std::make_unique<ModelVariant>(problem_.model);
  noise_.apply(problem_.model, log_noise_, *variant_);
  anneal_gains(*variant_, stages_left_, !noise_.empty());
  for (Observation& observation : variant_->observations()) {
    const size_t stages = stages_left_ > 0 && noise_.empty() ? annealing_stages(observation) : 0;
    if (stages == 0) continue;
    const double factor = std::pow(kCooling, std::min(stages, stages_left_));
    Values widened(observation.scales.begin(), observation.scales.end());
    for (double& each : widened) each = each > 0 ? factor * each : NAN;
    observation.scales = variant_->keep(std::move(widened));
  }
  anchored_power_ = task.power;
  anchor_.add_to(*variant_, task.power);
  solver_ = std::make_unique<LinkedSolver>(problem_, variant_->build(problem_.latent.mean));
  return *solver_;
}

// Returns whether it is preconditioned.
bool DrawSolver::set_prior(LinkedSolver& solver, const DrawTask& task) {
  const bool constant = std::ranges::all_of(
      problem_.model.observations(),
      [](const Observation& each) { return !each.noise->is_counting() && each.bias.is_linear(); });
  if (weights_.information.empty() || !constant) {
    solver.set_prior(task.power, {});
    solver.linearize(task.modes);
    weights_ = solver.weigh_data();
  }
  const bool pays = preconditioner_pays(weights_, task.measured);
  solver.set_prior(task.power, pays ? weights_.information : ConstView<double>());
  return pays;
}

// A Wiener filter that is cut short cannot go on in the next step, so it is finished at once.
Reduction DrawSolver::draw(LinkedSolver& solver, DrawTask& task, size_t limit) const {
  const auto pair = static_cast<std::uint64_t>(std::max<std::int64_t>(task.number, 0) / 2);
  const double sign = task.number < 0 ? 0 : task.number % 2 == 0 ? 1 : -1;
  const size_t most = problem_.max_iterations;
  Values& modes = task.modes;
  const bool linearised = is_given(problem_.team(), task.centre);
  solver.posterior().perturb(problem_.seed, pair, linearised ? 0 : sign);
  if (!linearised && std::ranges::any_of(solver.model().observations(), has_gains)) {
    rescale_flux(solver, modes);
    const Reduction outcome = solver.descend(modes, task.gain, limit);
    rescale_flux(solver, modes);
    return outcome;
  }
  if (!linearised) {
    const Reduction outcome = solver.descend(modes, task.gain, limit);
    const bool cut_short = outcome.outcome == Outcome::kIterationLimit && limit < most;
    return cut_short && solver.reweights() ? solver.descend(modes, task.gain, most) : outcome;
  }
  // Knollmüller et al. (2018), Eqs. 56 to 64.
  const Values& centre = task.centre;
  solver.linearize(centre);
  for (size_t i = 0; i < modes.size(); ++i) modes[i] = sign * (modes[i] - centre[i]);
  const Reduction outcome = solver.draw(pair, modes, task.gain, solver.reweights() ? most : limit);
  for (size_t i = 0; i < modes.size(); ++i) modes[i] = centre[i] + sign * modes[i];
  return outcome;
}

Values DrawSolver::residuals(LinkedSolver& solver, ConstView<double> modes) const {
  Values scratch(modes.begin(), modes.end());
  Buffer field(problem_.space().field_size());
  solver.posterior().synthesize(scratch, field);
  solver.model().prior().add_mean(0, field);
  solver.model().to_linked(field);
  return noise_.residuals(solver.likelihood(), field);
}

void DrawSolver::solve(DrawTask& task) {
  const size_t modes = problem_.space().mode_count();
  for (const Values* each : {&task.centre, &task.probed, &task.opposite})
    require(task.modes.size() == modes && (each->empty() || each->size() == modes),
            "each mode needs one value");
  LinkedSolver& solver = solver_for(task);
  const size_t before = solver.transforms();
  if (task.only_residuals) {
    solver.set_prior(task.power, {});
    solver.posterior().perturb(problem_.seed, 0, 0);
    task.residuals = residuals(solver, task.modes);
    return;
  }
  const size_t most = problem_.max_iterations;
  const size_t share = set_prior(solver, task) ? kIterationsPerStep : kPlainIterationsPerStep;
  const size_t limit = task.to_the_end ? most : std::min(share, most);
  const Reduction outcome = draw(solver, task, limit);
  task.cause = descent_cause(outcome);
  if (task.with_residuals) task.residuals = residuals(solver, task.modes);
  if (is_given(problem_.team(), task.probed)) {
    solver.linearize(task.modes);
    solver.solve(problem_.probe_signs(), task.probed, kProbeSlack * task.gain,
                 solver.reweights() ? most : std::max<size_t>(limit / kProbeShare, 1));
  }
  if (is_given(problem_.team(), task.opposite) && task.cause.empty()) {
    solver.linearize(task.modes);
    for (size_t i = 0; i < modes; ++i) task.opposite[i] = (task.modes[i] - task.opposite[i]) / 2;
    task.cause = solver.field_error_cause(task.opposite, task.gain);
  }
  task.gain = outcome.gain;
  task.transforms = solver.transforms() - before;
  task.centre = task.opposite = task.log_noise = Values();
}

}  // namespace fieldwright
