#pragma once

#include <vector>

#include "bindings/bindings.hpp"
#include "model/observation.hpp"

namespace fieldwright::bindings {

// An Observation together with the arrays that it views.
struct OwnedObservation {
  Input<double> root_weight;
  Input<double> whitened_data;
  Input<double> templates;
  const ModeFilter* filter;
  const Operator* instrument;
  const Operator* noise_covariance;
};

inline std::vector<Observation> borrow_observations(const py::tuple& owned) {
  std::vector<Observation> observations;
  for (const py::handle item : owned) {
    const auto& owner = item.cast<const OwnedObservation&>();
    observations.push_back({view(owner.root_weight), view(owner.whitened_data), owner.filter,
                            owner.instrument, owner.noise_covariance, view(owner.templates)});
  }
  return observations;
}

}  // namespace fieldwright::bindings
