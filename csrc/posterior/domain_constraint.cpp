#include "posterior/domain_constraint.hpp"

#include <algorithm>

#include "base/vectors.hpp"

namespace fieldwright {

namespace {

// In units of the precision that the prior and the data give a cell.
constexpr double kFirstStiffness = 3;

// Also adds the data's precision in each cell to `weights`.
void find_least(const Model& model, size_t first, size_t count, Chunk& least, Chunk& weights) {
  std::fill_n(least.data(), count, -1.0);
  for (const Observation& observation : model.observations()) {
    if (observation.size() != model.space().field_size() || observation.instrument != nullptr)
      continue;
    const bool counting = observation.noise->is_counting();
    if (!counting && !observation.is_cellwise()) continue;
    const ObservedChunk data(observation, first, count);
    const bool bounds =
        counting && observation.is_cellwise() && observation.bias.kind == Bias::Kind::kLinear;
    const double wall = bounds ? -1 / observation.bias.factor : -1;
    for (size_t i = 0; i < count; ++i) {
      if (data.scale[i] == 0) continue;
      least[i] = std::max(least[i], wall);
      weights[i] += counting ? data.scale[i] : 1 / data.scale[i];
    }
  }
}

}  // namespace

DomainConstraint::DomainConstraint(const Model& model)
    : model_(model),
      prior_precision_(model.prior().cell_variance() > 0 ? 1 / model.prior().cell_variance() : 1),
      stiffness_(kFirstStiffness),
      multipliers_(model.space().field_size()) {
  fill(model.team(), multipliers_, 0);
}

void DomainConstraint::find_walls(size_t first, size_t count, Chunk& least, Chunk& penalty) const {
  std::fill_n(penalty.data(), count, prior_precision_);
  find_least(model_, first, count, least, penalty);
  for (size_t i = 0; i < count; ++i) penalty[i] *= stiffness_;
}

void DomainConstraint::add(size_t first, size_t count, const double* contrast, Order order,
                           Terms& terms) const {
  Chunk least;
  Chunk penalty;
  find_walls(first, count, least, penalty);
  for (size_t i = 0; i < count; ++i) {
    const double force = multipliers_[first + i] + penalty[i] * (least[i] - contrast[i]);
    if (!(force > 0)) continue;
    terms.gradient[i] -= force;
    if (order != Order::kGradient) terms.energy[i] += force * force / (2 * penalty[i]);
    if (order != Order::kCurvature) continue;
    for (Chunk* weights : {&terms.hessian, &terms.fisher, &terms.damped})
      (*weights)[i] += penalty[i];
  }
}

double DomainConstraint::tighten(ConstView<double> contrast) {
  const double squares =
      sum_chunks(model_.team(), contrast.size(), [&](size_t first, size_t count) {
        Chunk least;
        Chunk penalty;
        find_walls(first, count, least, penalty);
        double sum = 0;
        for (size_t i = 0; i < count; ++i) {
          double& multiplier = multipliers_[first + i];
          const double shift = std::max(least[i] - contrast[first + i], -multiplier / penalty[i]);
          multiplier = std::max(multiplier + penalty[i] * shift, 0.0);
          sum += shift * shift;
        }
        return sum;
      });
  return squares > 0 ? std::sqrt(squares / dot(model_.team(), contrast, contrast)) : 0;
}

void DomainConstraint::project(const Model& model, View<double> contrast, double margin) {
  for_chunks(model.team(), contrast.size(), [&](size_t first, size_t count) {
    Chunk least;
    Chunk unused{};
    find_least(model, first, count, least, unused);
    for (size_t i = 0; i < count; ++i) {
      contrast[first + i] = std::max(contrast[first + i], least[i] + margin);
    }
  });
}

}  // namespace fieldwright
