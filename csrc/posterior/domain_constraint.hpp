#pragma once

#include "base/buffer.hpp"
#include "model/model.hpp"

namespace fieldwright {

// Under a Gaussian prior on δ, an augmented Lagrangian keeps the density and the rates from turning
// negative (Kitaura et al. 2010, §2.3). It refers to the model.
class DomainConstraint {
 public:
  // Keeps the logarithm of a rate finite.
  static constexpr double kMargin = 1e-12;

  explicit DomainConstraint(const Model& model);

  void add(size_t first, size_t count, const double* contrast, Order order, Terms& terms) const;

  // Updates the multipliers, and returns the relative change in δ that they ask for.
  double tighten(ConstView<double> contrast);
  void stiffen(double factor) { stiffness_ *= factor; }

  // Moves what lies outside the domain to just inside it.
  static void project(const Model& model, View<double> contrast, double margin = kMargin);

 private:
  const Model& model_;
  double prior_precision_;
  double stiffness_;
  Buffer multipliers_;

  // For each cell of a chunk, the least δ and the penalty on going below it.
  void find_walls(size_t first, size_t count, Chunk& least, Chunk& penalty) const;
};

}  // namespace fieldwright
