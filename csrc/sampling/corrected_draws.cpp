#include "sampling/corrected_draws.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

namespace fieldwright {

namespace {

// The filter's own draws are a good start. A step leaves a correlation of about 0.4.
constexpr size_t kWarmup = 40;
constexpr size_t kStride = 3;
constexpr size_t kStrideIfFew =
    6;  // of few draws of a small space, whose spectrum is wide and slow
constexpr size_t kFewDraws = 64;

// The chains then cost about as much as the filter's solves. On a small space, time matters less.
constexpr double kMostLeaps = 64;
constexpr double kMostLeapsIfSmall = 256;
constexpr size_t kSmallSpace = 4096;

// A trajectory takes this many leaps for each unit of the fastest frequency, or more.
constexpr double kLeapsPerFrequency = 4;

constexpr double kLeastAcceptance = 0.4;

// With fewer, a filter is wanted for its speed.
constexpr size_t kLeastDraws = 16;

// Their scatter is 7%.
constexpr size_t kDrawsIfSmall = 200;

// Fitting an outlier is then a maximum of its own, which a short chain enters and does not leave.
bool has_heavy_tails(const Model& model) {
  return std::ranges::any_of(model.observations(), [](const Observation& each) {
    return !each.noise->has_least_squares_filter();
  });
}

}  // namespace

size_t draws_for_deviations(const Space& space, size_t samples) {
  return std::max(samples, space.field_size() <= kSmallSpace ? kDrawsIfSmall : 2 * kLeastDraws);
}

// The second chain takes over the first one's tuning, and reverses its momenta (Piponi, Hoffman &
// Sountsov 2020). So a pair's mean scatters as little as that of the filter's own pairs.
CorrectedDraws correct_draws(const SpectrumProblem& problem, const LogPowerPrior& prior,
                             const NoiseLearning& noise, const FilterSolution& solution,
                             size_t count, const Link* exact_link,
                             FunctionRef<void(double)> progress) {
  const bool small = problem.space().field_size() <= kSmallSpace;
  const double most_leaps = small ? kMostLeapsIfSmall : kMostLeaps;
  ModelVariant variant(problem.model);
  noise.apply(problem.model, solution.log_noise, variant);
  const Model held = variant.build(problem.latent.mean);
  const SpectrumProblem own{held, problem.bands, problem.latent, problem.seed, 0};
  Values log_power = solution.power;
  for (double& each : log_power) each = std::log(each);
  const JointPrior joint = problem.latent.is_known()
                               ? JointPrior{log_power, {}}
                               : smooth_prior(problem.bands, prior, log_power, false);
  JointSampler first(own, joint, {.warmup = kWarmup, .exact_link = exact_link});
  first.begin(solution);
  CorrectedDraws found{{}, first.transforms()};
  if (!(kLeapsPerFrequency * first.fastest_frequency() <= most_leaps)) return found;

  const size_t stride = small && count <= kFewDraws ? kStrideIfFew : kStride;
  const auto total = static_cast<double>(kWarmup + stride * count);
  double steps = 0;
  double leaps = 0;
  double acceptance = 0;
  // The warm-up tries steps that are too short, so it gets some credit.
  const auto advance = [&](JointSampler& sampler, size_t by) {
    for (; by > 0 && leaps <= most_leaps * (steps + kWarmup / 2.0); --by) {
      const Record record = sampler.step();
      found.transforms += static_cast<size_t>(record.at("transforms")[0]);
      leaps += record.at("leaps")[0];
      acceptance += record.at("acceptance")[0];
      progress(++steps / total);
    }
    return by == 0 && acceptance >= kLeastAcceptance * steps;
  };
  if (!advance(first, kWarmup)) return found;
  JointSampler second(own, joint, {.warmup = kWarmup, .exact_link = exact_link, .sign = -1});
  second.chain().restore(first.chain().save());
  for (size_t number = 0; number < count; ++number) {
    JointSampler& sampler = number % 2 == 0 ? first : second;
    if (!advance(sampler, stride)) return {{}, found.transforms};
    found.draws.emplace_back(sampler.modes().begin(), sampler.modes().end());
  }
  return found;
}

void correct_final_draws(const SpectrumProblem& problem, const LogPowerPrior& prior,
                         const NoiseLearning& noise, const NonlinearSearch& search,
                         NonlinearState& state, const Link* exact_link,
                         FunctionRef<void(double)> progress) {
  if (!state.settled || state.finished > 0 || search.samples() < kLeastDraws ||
      FieldDraw::suits(problem.model) || has_heavy_tails(problem.model)) {
    return;
  }
  CorrectedDraws found = correct_draws(problem, prior, noise, solution_of(search, state),
                                       search.samples(), exact_link, progress);
  state.transforms += found.transforms;
  if (found.draws.empty()) return;
  state.draws = std::move(found.draws);
  state.finished = state.draws.size();
  state.corrected = true;
}

}  // namespace fieldwright
