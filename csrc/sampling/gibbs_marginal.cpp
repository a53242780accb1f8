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
#include "sampling/gibbs.hpp"

namespace fieldwright {

namespace {

constexpr size_t kMarginalLeaps = 6;

// An error in the gradient inside a trajectory only lowers its acceptance.
constexpr double kLooseTolerance = 30;

// φ itself is a small difference of large numbers, so it needs a closer solve than S^½ Bᵀ φ.
constexpr double kAuxiliaryTolerance = 1e-2;

// This is an autocorrelation time of about 12, at which the marginal move starts to pay.
constexpr double kSufficientGain = 0.15;

constexpr double kFirstWalkStep = 0.02;
constexpr double kLargestWalkStep = 1;
constexpr double kWalkAcceptance = 0.44;

double total(const Values& values) { return std::accumulate(values.begin(), values.end(), 0.0); }

}  // namespace

// ½ dᵀ C⁻¹ d, which is the least energy of the field, and its gradient in θ.
Slope GibbsSampler::data_energy(bool loose) {
  SolveOptions options = options_.solve;
  if (loose) options.tol = std::min(options.tol * kLooseTolerance, std::max(options.tol, 0.01));
  conditional_.solve(std::nullopt, options, modes_, {work_.data(), space_.field_size()});
  Slope slope{0, conditional_.whitened_squares(modes_)};
  if (!loose) {
    Measurement measurement = conditional_.measurement();
    Buffer misfit(measurement.size());
    slope.energy = (squared_misfit(measurement, modes_, misfit) + total(slope.gradient)) / 2;
  }
  slope.gradient.pop_back();
  for (double& value : slope.gradient) value /= -2;
  return slope;
}

// A move gains the share of a draw that the marginal information is of the conditional one. With n
// modes the former is at least pull² / 2 n.
bool GibbsSampler::cheap_moves_suffice(GibbsState& state, const Values& pulls) const {
  state.seen_shares.resize(model_.bins);
  const double weight = std::max(1 / static_cast<double>(step_ + 1), 0.15);
  const Values& noncentred = state.noncentred.masses;
  double least_gain = 1;
  for (size_t b = 0; b < model_.bins; ++b) {
    const double modes = mode_counts_[b];
    if (modes == 0) continue;
    double& share = state.seen_shares[b];
    share += weight * (pulls[b] / modes - share);
    const double prior = std::max(model_.prior.shape, 0.0);
    const double marginal = prior + modes * share * share / 2;
    const double gain =
        marginal / (prior + modes / 2) + (noncentred.empty() ? 0 : marginal / noncentred[b]);
    least_gain = std::min(least_gain, gain);
  }
  return step_ > 1 && least_gain > kSufficientGain;
}

void GibbsSampler::move_marginally(GibbsState& state, GibbsRecord& record) {
  Values& theta = state.parameters.theta;
  const Stage stage{step_, options_.warmup};
  if (state.spares_marginal && !stage.is_settling()) return;
  set(state.parameters);
  // A posterior fluctuation is S^½ ξ + S Bᵀ φ, and its misfit to the mock noise is φ.
  SolveOptions closely = options_.solve;
  if (!directions_.empty()) closely.tol *= kAuxiliaryTolerance;
  const DrawAddress draw{options_.seed, address(Use::kAuxiliary)};
  conditional_.solve(draw, closely, modes_, {work_.data(), space_.field_size()});
  const View<double> excitation{work_.data(), modes_.size()};
  RandomStream{draw.seed, Purpose::kMockSignal, draw.draw}.normal(team_, excitation);
  const Values pulls =
      conditional_.sum_bins([&, table = conditional_.variances()](size_t mode, size_t entry) {
        if (table[entry] == 0) return 0.0;
        const double pull = modes_[mode] / std::sqrt(table[entry]) - excitation[mode];
        return pull * pull;
      });
  if (options_.optional_marginal && directions_.empty() && stage.is_settling()) {
    state.spares_marginal = cheap_moves_suffice(state, pulls);
    if (state.spares_marginal) return;
  }
  Buffer auxiliary;
  if (!directions_.empty()) {
    Measurement measurement = conditional_.measurement();
    auxiliary = Buffer(measurement.size());
    Buffer image(measurement.size());
    measurement.draw_noise(draw.seed, draw.draw, auxiliary);
    measurement.apply(modes_, image);
    add_scaled(team_, -1, image, auxiliary);
  }

  const Values start = theta;
  const auto pull_at = [&](const Values& moved, size_t b) {
    return pulls[b] * std::exp(moved[b] - start[b]) / 2;
  };
  const auto likelihood = [&](const Values& moved, bool loose) {
    conditional_.set_amplitudes(moved);
    Slope slope = data_energy(loose);
    for (size_t b = 0; b < moved.size(); ++b) {
      slope.energy += pull_at(moved, b);
      slope.gradient[b] += pull_at(moved, b);
    }
    return slope;
  };
  // With n modes of which a share f is seen, the curvature is pull² / (f n).
  Values guess(model_.bins);
  for (size_t b = 0; b < model_.bins; ++b) {
    guess[b] = pulls[b] * std::min(1.0, 4 * pulls[b] / std::max(mode_counts_[b], 1.0));
  }
  Slope slope = likelihood(theta, false);
  state.marginal.most_leaps = kMarginalLeaps;
  record.marginal_acceptance = state.marginal.run(theta, slope, guess, likelihood, model_.prior,
                                                  stage, stream(Use::kMarginal));
  if (directions_.empty()) return;
  for (size_t b = 0; b < model_.bins; ++b) slope.energy -= pull_at(theta, b);
  walk_tracers(state, slope.energy, auxiliary);
}

void GibbsSampler::find_directions() {
  const size_t count = model_.tracers.size();
  const Values none(count, 0.0);
  // Raising every density, or every free bias, is undone by lowering the spectrum.
  Direction all_densities{-2, none, none};
  Direction all_biases{-2, none, none};
  for (size_t number = 0; number < count; ++number) {
    const Tracer& tracer = model_.tracers[number];
    Values unit = none;
    unit[number] = 1;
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
}

// Metropolis steps along each direction. `energy` is data_energy() of the present parameters.
void GibbsSampler::walk_tracers(GibbsState& state, double energy, ConstView<double> auxiliary) {
  // All else, with the parameters set. The last terms are the Jacobian of the logarithms.
  const auto other_energy = [&](const Parameters& parameters) {
    conditional_.measurement().apply_adjoint(auxiliary, modes_);
    double sum = total(
        conditional_.sum_bins([&, table = conditional_.variances()](size_t mode, size_t entry) {
          return table[entry] * modes_[mode] * modes_[mode] / 2;
        }));
    for (const double theta : parameters.theta) {
      const bool allowed = theta >= model_.prior.least && theta <= model_.prior.most;
      sum += allowed ? model_.prior.energy(theta) : HUGE_VAL;
    }
    for (size_t number = 0; number < parameters.biases.size(); ++number) {
      const double density = parameters.densities[number];
      const double gain = density * parameters.biases[number];
      sum -= std::log(density * (model_.tracers[number].free_bias ? gain : 1));
    }
    return sum;
  };
  set(state.parameters);
  energy += other_energy(state.parameters);
  state.walk_steps.resize(directions_.size(), kFirstWalkStep);
  const Stage stage{step_, options_.warmup};
  for (size_t index = 0; index < directions_.size(); ++index) {
    const Direction& direction = directions_[index];
    const RandomStream random = stream(Use::kWalk, index);
    double distance = 0;
    random.normal(4, {&distance, 1});
    distance *= state.walk_steps[index];
    Parameters moved = state.parameters;
    for (double& theta : moved.theta) theta += distance * direction.theta;
    for (size_t number = 0; number < moved.biases.size(); ++number) {
      moved.densities[number] *= std::exp(distance * direction.densities[number]);
      moved.biases[number] *= std::exp(distance * direction.biases[number]);
    }
    set(moved);
    const double proposed = data_energy(false).energy + other_energy(moved);
    const double acceptance = std::min(1.0, std::exp(energy - proposed));
    if (random.uniform(0)[0] < acceptance) {
      state.parameters = moved;
      energy = proposed;
    }
    if (!stage.is_tuning()) continue;
    double& step = state.walk_steps[index];
    step = std::min(step * std::exp(2 * stage.gain() * (acceptance - kWalkAcceptance)),
                    kLargestWalkStep);
  }
}

}  // namespace fieldwright
