// Parts of the likelihood in which a datum depends on many cells.
#pragma once

#include <memory>
#include <vector>

#include "base/random.hpp"
#include "model/density_model.hpp"

namespace fieldwright {

// An energy that is a function of the whole density field.
class CoupledTerm {
 public:
  virtual ~CoupledTerm() = default;

  // Returns the energy, adds its gradient, and sets the curvature.
  virtual double evaluate(ConstView<double> density, double damping, View<double> gradient) = 0;

  virtual void add_curvature(ConstView<double> direction, View<double> product) = 0;

  // Adds a draw whose covariance is the curvature at full damping.
  virtual void add_noise(const RandomStream& stream, View<double> field) = 0;

  // Adds an approximate diagonal of the curvature.
  virtual void add_diagonal(View<double> field) const = 0;
};

// The terms refer to the space, the transform and the model.
std::vector<std::unique_ptr<CoupledTerm>> make_coupled_terms(const Space& space,
                                                             Transform& transform,
                                                             const DensityModel& model,
                                                             const Team& team);

}  // namespace fieldwright
