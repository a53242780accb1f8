// The moves of the Gibbs sampler that integrate the field out.
//
// The parameters' posterior holds det(C)^-½ exp(−½ dᵀ C⁻¹ d), where C = 1 + B S Bᵀ is the
// covariance of the whitened data. An auxiliary φ ~ N(0, C⁻¹) replaces the determinant by exp(−½ φᵀ
// C φ) (Ellam et al. 2017). Given φ, the parameters keep half of their posterior variance, whatever
// the mask and the noise; given the field, they may keep next to none.
#include <algorithm>
#include <cmath>
#include <numeric>

#include "base/vectors.hpp"
#include "sampling/gibbs_moves.hpp"

namespace fieldwright {

namespace {

constexpr size_t kMarginalLeaps = 6;

// An error in the gradient inside a trajectory only lowers its acceptance.
constexpr double kLooseTolerance = 30;

// φ itself is a small difference of large numbers, so it needs a closer solve than S^½ Bᵀ φ.
constexpr double kAuxiliaryTolerance = 1e-2;

// This is an autocorrelation time of about 12, at which the marginal move starts to pay.
constexpr double kSufficientGain = 0.15;

// d ln(1 + 2β/3 + β²/5) / dβ, which stays within 0.04 of this from β = 0 to 0.8.
constexpr double kKaiserSlope = 0.63;

constexpr double kFirstWalkStep = 0.02;
constexpr double kLargestWalkStep = 1;
constexpr double kWalkAcceptance = 0.44;

double total(const Values& values) { return std::accumulate(values.begin(), values.end(), 0.0); }

}  // namespace

void MarginalMove::declare(ChainState& state) {
  trajectory_.declare(state, "marginal");
  state.declare("seen_shares", seen_shares_);
  state.declare("spares_marginal", spared_);
  state.declare("walk_steps", walk_steps_);
}

// ½ dᵀ C⁻¹ d, which is the least energy of the field, and its gradient in θ.
Slope MarginalMove::data_energy(bool loose) {
  SolveOptions options = shared_.options.solve;
  if (loose) options.tol = std::min(options.tol * kLooseTolerance, std::max(options.tol, 0.01));
  Buffer dual;
  shared_.conditional.solve(std::nullopt, options, shared_.modes, shared_.work_field(),
                            loose ? nullptr : &dual);
  Slope slope{0, shared_.conditional.whitened_squares(shared_.modes)};
  if (!loose) {
    // Each system has a form of the energy whose error is the square of the one that CG lowers.
    Measurement measurement = shared_.conditional.measurement();
    Buffer data(measurement.size());
    if (dual.empty()) {
      slope.energy =
          (shared_.squared_misfit(measurement, shared_.modes, data) + total(slope.gradient)) / 2;
    } else {
      measurement.observed_data(data);
      slope.energy = dot(shared_.team, data, dual) -
                     (dot(shared_.team, dual, dual) + total(slope.gradient)) / 2;
    }
  }
  slope.gradient.pop_back();
  for (double& value : slope.gradient) value /= -2;
  return slope;
}

// A move gains the share of a draw that the marginal information is of the conditional one. With n
// modes the former is at least squares² / 2 n.
bool MarginalMove::cheap_moves_suffice(const Stage& stage, const Values& squares) {
  seen_shares_.resize(shared_.bins.size());
  const double weight = std::max(1 / static_cast<double>(stage.step + 1), 0.15);
  const Values& noncentred = shared_.noncentred.masses;
  double least_gain = 1;
  for (size_t b = 0; b < shared_.bins.size(); ++b) {
    const double modes = shared_.mode_counts[b];
    if (modes == 0) continue;
    double& share = seen_shares_[b];
    share += weight * (squares[b] / modes - share);
    const double prior = std::max(shared_.bins.priors[b].shape, 0.0);
    const double marginal = prior + modes * share * share / 2;
    const double gain =
        marginal / (prior + modes / 2) + (noncentred.empty() ? 0 : marginal / noncentred[b]);
    least_gain = std::min(least_gain, gain);
  }
  return stage.step > 1 && least_gain > kSufficientGain;
}

void MarginalMove::update(const Stage& stage, Record& record) {
  record["marginal_acceptance"] = {NAN};
  Values& theta = shared_.parameters.theta;
  if (spared_ != 0 && !stage.is_settling()) return;
  shared_.set(shared_.parameters);
  // A posterior fluctuation is S^½ ξ + S Bᵀ φ, and its misfit to the mock noise is φ.
  SolveOptions closely = shared_.options.solve;
  if (!directions_.empty()) closely.tol *= kAuxiliaryTolerance;
  const DrawAddress draw = shared_.address(stage, Use::kAuxiliary);
  Buffer auxiliary;
  shared_.conditional.solve(draw, closely, shared_.modes, shared_.work_field(),
                            directions_.empty() ? nullptr : &auxiliary);
  const View<double> excitation = shared_.work_modes();
  RandomStream{draw.seed, Purpose::kMockSignal, draw.draw}.normal(
      shared_.team, shared_.space.mode_layout(false), excitation);
  const Values squares = shared_.conditional.sum_bins(
      [&, table = shared_.conditional.variances()](size_t mode, size_t entry) {
        if (table[entry] == 0) return 0.0;
        const double image = shared_.modes[mode] / std::sqrt(table[entry]) - excitation[mode];
        return image * image;
      });
  if (shared_.options.optional_marginal && directions_.empty() && stage.is_settling()) {
    spared_ = cheap_moves_suffice(stage, squares) ? 1 : 0;
    if (spared_ != 0) return;
  }
  if (!directions_.empty() && auxiliary.empty()) {
    Measurement measurement = shared_.conditional.measurement();
    auxiliary = Buffer(measurement.size());
    Buffer image(measurement.size());
    measurement.draw_noise(draw.seed, draw.draw, auxiliary);
    measurement.apply(shared_.modes, image);
    add_scaled(shared_.team, -1, image, auxiliary);
  }

  const Values start = theta;
  const auto auxiliary_energy = [&](const Values& moved, size_t b) {
    return squares[b] * std::exp(moved[b] - start[b]) / 2;
  };
  const auto likelihood = [&](const Values& moved, bool loose) {
    shared_.conditional.set_amplitudes(moved);
    Slope slope = data_energy(loose);
    for (size_t b = 0; b < moved.size(); ++b) {
      slope.energy += auxiliary_energy(moved, b);
      slope.gradient[b] += auxiliary_energy(moved, b);
    }
    return slope;
  };
  // With n modes of which a share f is seen, the curvature is squares² / (f n).
  Values guess(shared_.bins.size());
  for (size_t b = 0; b < shared_.bins.size(); ++b) {
    guess[b] = squares[b] * std::min(1.0, 4 * squares[b] / std::max(shared_.mode_counts[b], 1.0));
  }
  Slope slope = likelihood(theta, false);
  trajectory_.most_leaps = kMarginalLeaps;
  record["marginal_acceptance"] = {trajectory_.run(theta, slope, guess, likelihood,
                                                   shared_.bins.priors, stage,
                                                   shared_.stream(stage, Use::kMarginal))};
  if (directions_.empty()) return;
  for (size_t b = 0; b < shared_.bins.size(); ++b) slope.energy -= auxiliary_energy(theta, b);
  walk_tracers(stage, slope.energy, auxiliary);
}

MarginalMove::MarginalMove(GibbsContext& context) : GibbsMove(context) {
  const size_t count = shared_.tracers.size();
  const Values none(count, 0.0);
  // Raising every density, or every free bias, is undone by lowering the spectrum.
  Direction all_densities{-2, none, none};
  Direction all_biases{-2, none, none};
  Direction all_betas{-kKaiserSlope, none, none, none};
  for (size_t number = 0; number < count; ++number) {
    const Tracer& tracer = shared_.tracers[number];
    Values unit = none;
    unit[number] = 1;
    if (tracer.free_beta) {
      all_betas.betas[number] = 1;
      directions_.push_back({0, none, none, unit});
    }
    if (tracer.free_bias) {
      all_biases.biases[number] = 1;
      directions_.push_back({0, none, unit});
    }
    if (!tracer.free_density) continue;
    all_densities.densities[number] = 1;
    if (count == 1) continue;
    directions_.push_back({0, unit, none});
    directions_.back().biases[number] = tracer.free_bias ? -1 : 0;
  }
  if (total(all_densities.densities) > 0) directions_.push_back(all_densities);
  if (total(all_biases.biases) > 0) directions_.push_back(all_biases);
  if (total(all_betas.betas) > 0) directions_.push_back(all_betas);
}

// Metropolis steps along each direction. `energy` is data_energy() of the present parameters.
void MarginalMove::walk_tracers(const Stage& stage, double energy, ConstView<double> auxiliary) {
  // All else, with the parameters set. The last terms are the Jacobian of the logarithms.
  const auto other_energy = [&](const Parameters& parameters) {
    shared_.conditional.measurement().apply_adjoint(auxiliary, shared_.modes);
    double sum = total(shared_.conditional.sum_bins(
        [&, table = shared_.conditional.variances()](size_t mode, size_t entry) {
          return table[entry] * shared_.modes[mode] * shared_.modes[mode] / 2;
        }));
    for (size_t b = 0; b < parameters.theta.size(); ++b) {
      const InverseGamma& prior = shared_.bins.priors[b];
      const double theta = parameters.theta[b];
      sum += theta >= prior.least && theta <= prior.most ? prior.energy(theta) : HUGE_VAL;
    }
    for (size_t number = 0; number < parameters.biases.size(); ++number) {
      const double density = parameters.densities[number];
      const double gain = density * parameters.biases[number];
      sum -= std::log(density * (shared_.tracers[number].free_bias ? gain : 1));
      if (parameters.betas[number] < 0) return HUGE_VAL;
    }
    return sum;
  };
  shared_.set(shared_.parameters);
  energy += other_energy(shared_.parameters);
  walk_steps_.resize(directions_.size(), kFirstWalkStep);
  for (size_t index = 0; index < directions_.size(); ++index) {
    const Direction& direction = directions_[index];
    const RandomStream random = shared_.stream(stage, Use::kWalk, index);
    double distance = 0;
    random.normal(4, {&distance, 1});
    distance *= walk_steps_[index];
    Parameters moved = shared_.parameters;
    for (double& theta : moved.theta) theta += distance * direction.theta;
    for (size_t number = 0; number < moved.biases.size(); ++number) {
      moved.densities[number] *= std::exp(distance * direction.densities[number]);
      moved.biases[number] *= std::exp(distance * direction.biases[number]);
      if (!direction.betas.empty()) moved.betas[number] += distance * direction.betas[number];
    }
    shared_.set(moved);
    const double proposed = data_energy(false).energy + other_energy(moved);
    const double acceptance = std::min(1.0, std::exp(energy - proposed));
    if (random.uniform(0)[0] < acceptance) {
      shared_.parameters = moved;
      energy = proposed;
    }
    if (!stage.is_tuning()) continue;
    double& step = walk_steps_[index];
    step = std::min(step * std::exp(2 * stage.gain() * (acceptance - kWalkAcceptance)),
                    kLargestWalkStep);
  }
}

}  // namespace fieldwright
