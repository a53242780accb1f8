#include "estimation/evidence.hpp"

#include <algorithm>
#include <cmath>
#include <numbers>

#include "base/errors.hpp"
#include "base/vectors.hpp"
#include "estimation/annealing.hpp"
#include "estimation/determinant_forms.hpp"
#include "linear/wiener.hpp"
#include "posterior/coverage.hpp"
#include "posterior/maximum.hpp"

namespace fieldwright {

namespace {

// The default error up to this many cells. Beyond, it grows as their root, which keeps the number
// of transforms about the same.
constexpr double kUsualError = 0.5;
constexpr double kUsualCells = 4096;

// The products that a round may take at that size and error: about a minute of them.
constexpr double kUsualProducts = 4e5;
constexpr double kLeastProducts = 3e4;

// With more data than this for each cell, their own covariance is not worth a trial.
constexpr size_t kMostDataPerCell = 4;

// A mode with less than this share of the largest amplitude holds only the rounding of the others.
constexpr double kFaintestMode = 1e-13;

// In deviations of the prior: what lies further holds 3e-7 of it.
constexpr double kReach = 5;

// Peaks that lie more posterior deviations apart than this are two.
constexpr double kApart = 6;

constexpr size_t kMostIterations = 100000;

Effort plan(const Space& space, double tol, std::uint64_t seed) {
  const double growth =
      std::sqrt(std::max(static_cast<double>(space.field_size()) / kUsualCells, 1.0));
  const double usual = kUsualError * growth;
  const double error = tol > 0 ? tol : usual;
  const double finer = std::clamp(usual / error, 1.0, 100.0);
  return {error, std::max(kUsualProducts / growth, kLeastProducts) * finer * finer, seed};
}

Effort with_error(Effort effort, double factor) {
  effort.error *= factor;
  return effort;
}

double independent_normalisation(const Observation& observation, const Team& team) {
  return sum_chunks(team, observation.size(), [&](size_t first, size_t count) {
    const ObservedChunk data(observation, first, count);
    return sum_range(0, count, [&](size_t i) {
      return data.scale[i] > 0 ? observation.noise->normalisation(data.value[i], data.scale[i]) : 0;
    });
  });
}

// Minus the logarithm of the constant before exp(−χ² / 2), with the templates integrated out. It
// leaves out the determinant of a covariance that stays an operator, as the DataBlock scales it.
double gaussian_normalisation(const Model& model, const WhitenedObservation& whitened) {
  const WhitenedData& data = whitened.data();
  const Team& team = model.team();
  const ConstView<double> roots = data.root_weight;
  double unit = 1 / data.gain;
  if (data.noise_covariance != nullptr) {
    unit *=
        std::sqrt(DataBlock(model.space(), data, team).total_weight() / dot(team, roots, roots));
  }
  const double log_root_two_pi = std::log(2 * std::numbers::pi) / 2;
  double total =
      whitened.log_factor_determinant() + sum_each_index(team, roots.size(), [=](size_t i) {
        return roots[i] != 0 ? log_root_two_pi - std::log(std::abs(unit * roots[i])) : 0;
      });
  // The mixing is triangular, once the templates that add nothing are left out.
  const size_t rank = data.templates.size() / roots.size();
  const ConstView<double> mixing = whitened.template_mixing();
  for (size_t row = 0, column = 0; column < rank; ++row) {
    if (const double pivot = mixing[row * rank + column]; pivot != 0) {
      total += std::log(pivot) - log_root_two_pi;
      ++column;
    }
  }
  return total;
}

// dᵀ (C + B S Bᵀ)⁻¹ d, as twice the energy at the Wiener filter's mean, whose error enters only
// squared. What a closer solve still gains is taken as the error.
Estimate least_chi_squared(const Model& model, const LinearModel& linear, Measurement& measurement,
                           double goal) {
  const Space& space = model.space();
  const Team& team = model.team();
  const ConstView<double> roots = model.prior().amplitudes();
  const double faintest = kFaintestMode * std::ranges::max(roots);
  WienerSolver solver(model.prior(), linear.data(), team);
  Buffer field(space.field_size());
  Buffer modes(space.mode_count());
  Buffer data(measurement.size());
  Buffer misfit(measurement.size());
  std::vector<double> unknowns(solver.system().size(), 0.0);
  measurement.observed_data(data);
  Estimate found{HUGE_VAL, HUGE_VAL};
  for (const double tol : {1e-6, 1e-8, 1e-10, 1e-12}) {
    solver.solve(std::nullopt, {tol, kMostIterations, {}}, field, unknowns);
    solver.system().write_modes(modes);
    measurement.apply(modes, misfit);
    add_scaled(team, -1, data, misfit);
    space.for_each_mode(team, [&](size_t mode, size_t entry) {
      modes[mode] = roots[entry] > faintest ? modes[mode] / roots[entry] : 0;
    });
    double sum = dot(team, modes, modes);
    for (size_t block = 0; block < linear.data().size(); ++block) {
      Buffer residuals(linear.data()[block].root_weight.size());
      measurement.write_residuals(misfit, false, block, residuals);
      sum += dot(team, residuals, residuals);
    }
    found = {std::min(sum, found.value), std::abs(found.value - sum)};
    if (found.error < goal / 100) break;
  }
  return found;
}

LogEvidence linear_evidence(const Model& model, const Effort& effort) {
  const Team& team = model.team();
  const Prior& prior = model.prior();
  const LinearModel linear(model, "The evidence");
  Measurement measurement(model.prior(), linear.data(), team);
  LogEvidence found;
  for (const WhitenedObservation& whitened : linear.observations()) {
    found.value -= gaussian_normalisation(model, whitened);
  }
  found.add(-0.5, least_chi_squared(model, linear, measurement, effort.error));

  Buffer modes(model.space().mode_count());
  const auto curvature = [&](ConstView<double> input, View<double> output) {
    prior.apply_root(input, modes);
    measurement.apply_normal(modes, output);
    prior.apply_root(output, output);
    add_scaled(team, 1, input, output);
  };
  const auto score = [&](size_t draw, View<double> target) {
    Buffer noise(measurement.size());
    measurement.draw_noise(0, draw, noise);
    measurement.apply_adjoint(noise, target);
    prior.apply_root(target, target);
  };
  const bool white = std::ranges::none_of(linear.data(), &WhitenedData::noise_covariance);
  std::vector<DeterminantForm> forms;
  if (!white || measurement.size() <= kMostDataPerCell * model.space().field_size()) {
    forms = forms_in_data(prior, measurement, linear.data(), team);
  }
  if (white) {
    const Buffer weights = linear_coverage(model.space(), linear.data(), team).weights;
    std::ranges::move(forms_in_modes(prior, curvature, score, weights, team),
                      std::back_inserter(forms));
  }
  found.add(-0.5, log_determinant(forms, with_error(effort, 2), team));
  return found;
}

// What makes the posterior's energy minus the logarithm of the data's density.
Estimate normalisation(const Model& model, Effort effort) {
  Estimate total;
  for (const Observation& observation : model.observations()) {
    if (observation.summary.observed == 0) continue;
    if (!observation.noise->is_gaussian()) {
      total.value += independent_normalisation(observation, model.team());
      continue;
    }
    const WhitenedObservation whitened(model, observation);
    total.value += gaussian_normalisation(model, whitened);
    if (whitened.data().noise_covariance == nullptr) continue;
    DataBlock block(model.space(), whitened.data(), model.team());
    const DeterminantForm noise{
        block.size(),
        [&](ConstView<double> input, View<double> output) { block.apply_noise(input, output); },
        1,
        0,
        {basis_of_data(model.space(), {&whitened.data(), 1})}};
    ++effort.seed;
    total.add(0.5, log_determinant({&noise, 1}, effort, model.team()));
  }
  return total;
}

Buffer find_peak(Posterior& posterior, ConstView<double> start) {
  Maximum maximum(posterior);
  if (!start.empty()) maximum.move_to(start);
  maximum.find({1e-5, kMostIterations, {}});
  Buffer peak(posterior.size());
  copy(posterior.model().team(), maximum.point(), peak);
  return peak;
}

// Under heavy tails a datum may be believed or be taken for an outlier, and a chain seldom crosses
// from one to the other. So a second search starts where all are believed. The higher peak is kept.
bool finds_other_peak(const Model& model, Posterior& posterior, Buffer& peak) {
  const Team& team = model.team();
  std::vector<Observation> believed = model.observations();
  bool heavy = false;
  for (Observation& observation : believed) {
    if (observation.noise->has_least_squares_filter()) continue;
    observation.noise = make_noise("gaussian");
    heavy = true;
  }
  if (!heavy) return false;
  Prior prior(model.space(), model.prior().variances(), 0, team);
  prior.set_mean(model.prior().mean());
  Model plain(std::move(prior), model.link(), model.field(), std::move(believed), team);
  Likelihood likelihood(plain);
  Posterior start(plain, likelihood, Posterior::ModeOrder::kOfSpace);
  Buffer other = find_peak(posterior, find_peak(start, {}));
  Buffer work(peak.size());
  if (posterior.energy(other, work, true) < posterior.energy(peak, work, true)) {
    std::swap(other, peak);
  }
  posterior.evaluate(peak, 1, work);
  add_scaled(team, -1, peak, other);
  return posterior.apply_curvature(other, work).curvature > kApart * kApart;
}

// Laplace's approximation, and the annealing that corrects it. The centre need not be the maximum.
LogEvidence annealed_evidence(Model& model, const Effort& effort) {
  const Team& team = model.team();
  Likelihood fixed_likelihood(model);
  Posterior gaussian(model, fixed_likelihood, Posterior::ModeOrder::kOfSpace);
  Buffer centre = find_peak(gaussian, {});
  const bool several_peaks = finds_other_peak(model, gaussian, centre);
  const auto score = [&](size_t draw, View<double> modes) {
    fill(team, modes, 0);
    gaussian.add_score(0, draw, modes);
  };
  LogEvidence found;
  found.annealed = true;
  {
    Buffer work(centre.size());
    found.value = -gaussian.evaluate(centre, 0, work).energy;
    require(std::isfinite(found.value), "No field makes these data possible. Check the link.");
    score(0, work);  // which leaves only the positive part of the curvature
  }
  found.add(-1, normalisation(model, with_error(effort, 0.5)));
  const auto curvature = [&](ConstView<double> input, View<double> output) {
    gaussian.apply_curvature(input, output);
  };
  found.add(-0.5, log_determinant(
                      forms_in_modes(model.prior(), curvature, score, gaussian.weights(), team),
                      effort, team));

  Likelihood likelihood(model);
  Posterior exact(model, likelihood, Posterior::ModeOrder::kOfSpace);
  const Annealed annealed = anneal(gaussian, exact, centre, effort);
  found.add(1, annealed.log_ratio);
  if (several_peaks) {
    found.warning =
        "The evidence may be too low by more than its error: the posterior has several peaks, "
        "since "
        "some data may or may not be outliers. Mask the doubtful data in all models compared.";
  } else if (!annealed.doubt.empty()) {
    found.warning = "The evidence may be off by more than its error: " + annealed.doubt +
                    ". A lower tol anneals more slowly; compare several seeds.";
  }
  return found;
}

// Counts have no probability where their rate is negative.
void require_positive_rates(const Model& model) {
  const Prior& prior = model.prior();
  double least = std::ranges::min(prior.mean()) - kReach * std::sqrt(prior.cell_variance());
  model.to_linked({&least, 1});
  for (const Observation& observation : model.observations()) {
    require(
        !observation.noise->is_counting() || !(least < 0),
        "Under this prior the rate of the counts can be negative, so they have no evidence. Use "
        "a link that is never negative, such as 'exp', or raise mean.");
  }
}

bool is_linear_gaussian(const Model& model) {
  return &model.link() == &find_link("identity") &&
         std::ranges::all_of(model.observations(), [](const Observation& observation) {
           return observation.summary.observed == 0 ||
                  (observation.noise->is_gaussian() && observation.bias.is_linear());
         });
}

}  // namespace

LogEvidence log_evidence(Model& model, double tol, std::uint64_t seed) {
  require(tol >= 0 && std::isfinite(tol), "tol must be a positive number.");
  require(model.field() == Field::kValue, "the evidence is that of a field f(s)");
  require_positive_rates(model);
  const Effort effort = plan(model.space(), tol, seed);
  LogEvidence found =
      is_linear_gaussian(model) ? linear_evidence(model, effort) : annealed_evidence(model, effort);
  // The sums themselves are rounded, and the quadrature of the logarithm is good to about this.
  found.error += 1e-10 * (std::abs(found.value) + static_cast<double>(model.space().field_size()));
  if (found.warning.empty() && !(found.error <= 3 * effort.error)) {
    found.warning = phrase(
        "The evidence has an error of %.3g, where %.3g was the aim: the data are very precise, or "
        "the posterior is far from Gaussian. Check the units of power and variance; a lower tol "
        "allows more work.",
        found.error, effort.error);
  }
  return found;
}

}  // namespace fieldwright
