// A model with other observations, for a search that changes its prior or its noise.
#pragma once

#include <deque>
#include <optional>

#include "estimation/bands.hpp"
#include "model/model.hpp"

namespace fieldwright {

// It starts as a copy of a model's observations, and refers to all that they refer to.
class ModelVariant {
 public:
  explicit ModelVariant(const Model& base) : base_(base), observations_(base.observations()) {}
  ModelVariant(const ModelVariant&) = delete;
  ModelVariant& operator=(const ModelVariant&) = delete;

  std::vector<Observation>& observations() { return observations_; }

  // For an observation to refer to.
  ConstView<double> keep(Values values) { return arrays_.emplace_back(std::move(values)); }

  // Gaussian data in the place of all others, with the noise that they have at this rate or, with
  // none, at a contrast of zero.
  void make_gaussian(FunctionRef<std::optional<double>(const Observation&)> rate);

  // With a prior of its own, whose spectrum is zero until it is set. It refers to this variant.
  Model build(double mean) const { return build(mean, base_.link()); }
  Model build(double mean, const Link& link) const;

 private:
  const Model& base_;
  std::vector<Observation> observations_;
  std::deque<Values> arrays_;
};

// For counts: the rate that gives their total.
std::optional<double> mean_rate(const Observation& observation, const Team& team);

// Calls body(place, value, scale) for each of this rank's observed data in turn.
template <typename Body>
void for_observed(const Observation& observation, const Body& body) {
  for_chunks(0, observation.size(), [&](size_t first, size_t count) {
    const ObservedChunk data(observation, first, count);
    for (size_t i = 0; i < count; ++i) {
      if (data.scale[i] > 0) body(first + i, data.value[i], data.scale[i]);
    }
  });
}

}  // namespace fieldwright
