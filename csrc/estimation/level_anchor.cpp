#include "estimation/level_anchor.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "responses/mode_operator.hpp"

namespace fieldwright {

namespace {

// Each measured mode pulls on the level. With this error in s over the root of the number of data,
// it gives way by at most an eighth.
constexpr double kSlack = 0.5;

// Weights this even leave the level to the zero mode.
constexpr double kEvenShare = 0.95;
constexpr double kFixedZeroMode = 1e-10;  // its variance in a cell

constexpr int kQuadratureSteps = 20;  // of a quarter of a deviation, on each side

class WeightedMean final : public ModeOperator {
 public:
  WeightedMean(const Space& space, const Team& team, ConstView<double> weights)
      : ModeOperator(space, 1), row_(inputs()) {
    space.make_transform(team)->adjoint(weights, row_);
    for_each_index(team, inputs(), [&, sum = total(weights)](size_t i) { row_[i] /= sum; });
  }

  void apply(const Team& team, ConstView<double> input, View<double> output) const override {
    output[0] = dot(team, row_, input);
  }

  void apply_adjoint(const Team& team, ConstView<double> input,
                     View<double> output) const override {
    for_each_index(team, inputs(), [&](size_t i) { output[i] = input[0] * row_[i]; });
  }

  size_t unseen_shells() const override { return 0; }

  // One datum tells nothing of any one cell.
  void write_cell_weights(const Team& team, ConstView<double> /*root_weight*/,
                          View<double> weights) const override {
    fill(team, weights, 0);
  }

 private:
  Buffer row_;
};

// The means of f(s) and of f′(s) for a Gaussian s.
std::pair<double, double> expected_values(const Link& link, double mean, double variance) {
  Values points;
  Values weights;
  for (int step = -kQuadratureSteps; step <= kQuadratureSteps; ++step) {
    points.push_back(mean + step * std::sqrt(variance) / 4);
    weights.push_back(std::exp(-step * step / 32.0));
  }
  Values slopes(points.size());
  Values curves(points.size());
  link.evaluate(points, slopes, curves);
  return {dot(Team(1), weights, points) / total(weights),
          dot(Team(1), weights, slopes) / total(weights)};
}

}  // namespace

size_t unseen_shells(const Model& model) {
  size_t count = SIZE_MAX;
  for (const Observation& observation : model.observations()) {
    const ModeOperator* of_modes = after_modes(observation.instrument);
    count = std::min(count, of_modes != nullptr ? of_modes->unseen_shells() : 0);
  }
  return count;
}

LevelAnchor::LevelAnchor(const SpectrumProblem& problem) : problem_(problem) {
  const Model& model = problem.model;
  const Space& space = problem.space();
  if (&model.link() == &find_link("identity") || unseen_shells(model) == 0) return;
  Values weights(space.field_size(), 0.0);
  Values own(weights.size());
  for (const Observation& observation : model.observations()) {
    Values seen(observation.size(), 0.0);
    for_observed(observation, [&](size_t place, double, double) { seen[place] = 1; });
    after_modes(observation.instrument)->write_cell_weights(model.team(), seen, own);
    add_scaled(model.team(), 1, own, weights);
    data_ += static_cast<double>(observation.summary.observed);
  }
  const auto cells = static_cast<double>(weights.size());
  const double evenness = std::pow(total(weights), 2) / dot(model.team(), weights, weights) / cells;
  const double zero_mode = problem.latent.shape[0] * std::exp(problem.latent.log_power[0]) /
                           (cells * space.cell_volume());
  if (evenness > kEvenShare && zero_mode < kFixedZeroMode) return;
  mean_ = std::make_unique<ThroughModes>(
      std::make_unique<WeightedMean>(space, model.team(), weights), false);
}

void LevelAnchor::add_to(ModelVariant& variant, ConstView<double> power) const {
  if (!is_needed()) return;
  const Space& space = problem_.space();
  Values shells = problem_.shell_power(power);
  if (problem_.latent.mean_is_unknown) shells[0] = 0;
  const double variance = dot(Team(1), shells, space.multiplicities()) /
                          (space.cell_volume() * static_cast<double>(space.field_size()));
  const auto [level, slope] =
      expected_values(problem_.model.link(), problem_.latent.mean, variance);
  const double noise = std::pow(kSlack * slope, 2) / data_;
  if (!(noise > 0 && std::isfinite(level + noise))) return;
  Observation& datum = variant.observations().emplace_back();
  datum.noise = make_noise("gaussian");
  datum.values = variant.keep({level});
  datum.scales = variant.keep({noise});
  datum.instrument = mean_.get();
}

}  // namespace fieldwright
