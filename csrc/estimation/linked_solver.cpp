#include "estimation/linked_solver.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "base/errors.hpp"

namespace fieldwright {

namespace {

// Plain CG ends within about as many iterations as there are measured modes. The preconditioner of
// scales takes the data to weigh all modes of a scale alike, and its iterations grow as the share
// of them falls that the data do weigh. Near this product of the number and the share, the two took
// equal time on interferometers and projections; at four times it, plain CG took two to four times
// as long.
constexpr double kBreakEven = 30;

// Below this mean curvature, an error in the field is plain to see in the energy.
constexpr double kMildCurvature = 1e4;

// In units of the posterior's deviation. It would add an eighth to that.
constexpr double kLargestError = 0.5;

Values log_wavenumbers(const Bands& bands) {
  Values logarithms = bands.k();
  logarithms[0] = bands.size() > 1 ? logarithms[1] / 2 : 1;
  for (double& each : logarithms) each = std::log(each);
  return logarithms;
}

// For each shell, the ratio of signal to noise in power where the link's slope and the coverage are
// 1. It is interpolated, since steps between bands would give the preconditioner's filters long
// tails.
Values shell_strengths(const Bands& bands, ConstView<double> shell_power,
                       ConstView<double> information) {
  const Space& space = bands.space();
  Values nodes(bands.size(), 0.0);
  for (size_t shell = 0; shell < shell_power.size(); ++shell) {
    nodes[static_cast<size_t>(bands.of_shells()[shell])] +=
        shell_power[shell] * space.multiplicities()[shell];
  }
  for (size_t band = 0; band < nodes.size(); ++band) {
    const double variance = nodes[band] / bands.modes()[band] / space.cell_volume();
    nodes[band] = std::log(std::max(variance * information[band], 1e-100));
  }
  const Values places = log_wavenumbers(bands);
  Values strengths(shell_power.size(), std::exp(nodes[0]));
  for (size_t shell = 1, below = 1; shell < strengths.size(); ++shell) {
    const double place = std::log(space.wavenumbers()[shell]);
    while (below + 1 < nodes.size() && places[below + 1] <= place) ++below;
    double logarithm = nodes[below];
    if (below + 1 < nodes.size() && place > places[below]) {
      logarithm += (nodes[below + 1] - logarithm) * (place - places[below]) /
                   (places[below + 1] - places[below]);
    }
    strengths[shell] = std::exp(logarithm);
  }
  return strengths;
}

}  // namespace

LinkedSolver::LinkedSolver(const SpectrumProblem& problem, Model model)
    : problem_(problem),
      model_(std::move(model)),
      likelihood_(model_),
      posterior_(model_, likelihood_, Posterior::ModeOrder::kOfSpace),
      maximum_(posterior_) {}

LinkedSolver::LinkedSolver(const SpectrumProblem& problem, Model model, const Operator& matrix,
                           ConstView<double> source)
    : problem_(problem),
      model_(std::move(model)),
      likelihood_(model_, matrix, source),
      posterior_(model_, likelihood_, Posterior::ModeOrder::kOfSpace),
      maximum_(posterior_) {}

// Thin bands pool with their neighbours.
Values LinkedSolver::band_information() {
  const Bands& bands = problem_.bands;
  Buffer probe(posterior_.size());
  posterior_.probe_information(probe);
  const Values squares = bands.squares(problem_.team(), probe);
  const Values places = log_wavenumbers(bands);
  Values information(bands.size());
  for (size_t band = 0; band < bands.size(); ++band) {
    const double width = std::clamp(1 / std::sqrt(bands.modes()[band]), 0.03, 0.6);
    double pooled = 0;
    double modes = 0;
    for (size_t other = 0; other < bands.size(); ++other) {
      const double weight = std::exp(-std::pow((places[other] - places[band]) / width, 2) / 2);
      pooled += weight * squares[other];
      modes += weight * bands.modes()[other];
    }
    information[band] = pooled / modes;
  }
  return information;
}

// The share is a participation ratio: the squared cosine between white modes and their image under
// the Fisher matrix. What uneven coverage of the cells explains of it does not count, since the
// preconditioner follows that.
Values LinkedSolver::band_filling() {
  const Bands& bands = problem_.bands;
  const Team& team = problem_.team();
  if (!likelihood_.has_coupled_terms()) return Values(bands.size(), HUGE_VAL);
  const auto transform = problem_.space().make_transform(team);
  Buffer field(problem_.space().field_size());
  Buffer image(field.size());
  fill(team, image, 0);
  likelihood_.add_coupled_coverage(image);
  const double coverage = team.sum(total(image));
  const double mean = coverage / static_cast<double>(problem_.space().whole_size());
  const double evenness = mean * coverage / dot(team, image, image);
  Buffer white(posterior_.size());
  Buffer modes(white.size());
  RandomStream{.purpose = Purpose::kProbe}.normal(team, posterior_.layout(), white);
  transform->synthesize(white, field);
  fill(team, image, 0);
  likelihood_.add_coupled_curvature(field, image);
  transform->adjoint(image, modes);
  Values filling = bands.sums(team, [&](size_t i) { return white[i] * modes[i]; });
  const Values given = bands.squares(team, white);
  const Values found = bands.squares(team, modes);
  for (size_t band = 0; band < bands.size(); ++band) {
    const double share = filling[band] / given[band] * filling[band] / found[band] / evenness;
    filling[band] = share < 1 ? share : 1;
  }
  return filling;
}

DataWeights LinkedSolver::weigh_data() { return {band_information(), band_filling()}; }

bool preconditioner_pays(const DataWeights& weights, ConstView<double> measured) {
  double product = 0;
  for (size_t band = 0; band < measured.size(); ++band)
    product += std::max(measured[band], 1e-300) * weights.filling[band];
  return product > kBreakEven;
}

void LinkedSolver::set_prior(ConstView<double> power, ConstView<double> information) {
  const Values shells = problem_.shell_power(power);
  posterior_.set_spectrum(shells, information.empty()
                                      ? Values(shells.size(), 0.0)
                                      : shell_strengths(problem_.bands, shells, information));
}

void LinkedSolver::linearize(ConstView<double> x, bool hessian) {
  Buffer gradient(posterior_.size());
  posterior_.evaluate_with(x, {.fisher = !hessian}, gradient);
}

NewtonReport LinkedSolver::minimize(View<double> x, double tol) {
  maximum_.move_to(x);
  const NewtonReport report = maximum_.find({tol, problem_.max_iterations, {}});
  copy(problem_.team(), maximum_.point(), x);
  return report;
}

Reduction LinkedSolver::descend(View<double> x, double gain, size_t max_iterations) {
  maximum_.move_to(x);
  const Reduction report = maximum_.descend({gain, max_iterations});
  copy(problem_.team(), maximum_.point(), x);
  return report;
}

Reduction LinkedSolver::solve(ConstView<double> target, View<double> x, double gain,
                              size_t max_iterations) {
  return maximum_.solve(target, x, {gain, max_iterations});
}

Reduction LinkedSolver::draw(std::uint64_t number, View<double> x, double gain,
                             size_t max_iterations) {
  return maximum_.solve_draw(problem_.seed, number, x, {gain, max_iterations});
}

std::string LinkedSolver::field_error_cause(ConstView<double> fluctuation, double gain) {
  if (reweights()) return {};  // the Wiener filter has bounded the error
  const Team& team = problem_.team();
  const Buffer known = problem_.excitation(0);
  Buffer target(known.size());
  const double curvature = posterior_.apply_curvature(known, target).curvature;
  if (curvature < kMildCurvature * static_cast<double>(problem_.space().whole_mode_count()))
    return {};
  Values found(known.size(), 0.0);
  for (size_t spent = 0; spent < problem_.max_iterations;) {
    const Reduction part = solve(target, found, gain, problem_.max_iterations - spent);
    spent += std::max<size_t>(part.iterations, 1);
    if (part.outcome != Outcome::kConverged || part.gain <= gain) break;
  }
  add_scaled(team, -1, known, found);
  const auto field_norm = [&](ConstView<double> modes) {
    model_.prior().apply_root(modes, target);
    return std::sqrt(dot(team, target, target));
  };
  const double error = field_norm(found);
  const double spread = field_norm(fluctuation);
  if (error <= kLargestError * spread) return {};
  return phrase(
      "the data are too precise for the solver to find the field where they say little: on a known "
      "solution it is off by %.2g times the uncertainty. Raise the noise variance, or lower tol "
      "and "
      "raise max_iterations",
      error / std::max(spread, 1e-300));
}

}  // namespace fieldwright
