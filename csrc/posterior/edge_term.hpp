// The energy of Edges, and its derivatives.
#pragma once

#include <cstdint>
#include <vector>

#include "base/buffer.hpp"
#include "base/random.hpp"
#include "model/edges.hpp"
#include "spaces/lattice.hpp"

namespace fieldwright {

// Throws unless the space is a grid.
Lattice lattice_of(const Space& space, const Edges& edges);

// A cell's differences g to its next neighbours have a hyperbolic distribution, whose energy is
// (|g|² / scale² + kRounding²)^½: total variation with a rounded tip.
// All results are added to their target.
class EdgeTerm {
 public:
  // On phantoms, a tip a third as wide lowers the error by 2%, and takes half as long again.
  static constexpr double kRounding = 0.07;

  EdgeTerm(const Lattice& lattice, double scale, const Team& team);

  const Lattice& lattice() const { return lattice_; }
  double scale() const { return scale_; }
  double& scale() { return scale_; }  // after a change, the curvature must be set anew

  // Returns the energy. The gradient may be empty.
  double add_gradient(ConstView<double> latent, View<double> gradient);

  // The curvature is w (1 − (u nᵀ + n uᵀ) / 2) on g, where n is the energy's gradient in g / scale.
  // For the Hessian, u = n. Newton's method converges from far away only if u is a variable of its
  // own, which each step takes along (Chan, Golub & Mulet 1999).
  enum class Dual : std::uint8_t { kExact, kZero, kStepped };
  void linearize(ConstView<double> latent, Dual dual);
  void add_curvature(ConstView<double> input, View<double> product);

  // The curvature's diagonal over the Laplacian's, in the lattice's order. It replaces its target.
  void write_weights(View<double> weights);

  // A draw whose covariance is the Hessian. If `unseen` is given, in the lattice's order, that
  // holds only where it is not zero. Elsewhere the pull of each edge gets a random factor, as in
  // the wild bootstrap, and flat regions get none.
  void add_score(const RandomStream& stream, ConstView<double> unseen, View<double> score);

 private:
  template <size_t Dimensions, typename Flux>
  double sweep_in(ConstView<double> field, double sign, View<double> target, const Flux& flux);
  template <typename Flux>
  double sweep(ConstView<double> field, double sign, View<double> target, const Flux& flux);
  template <typename Flux>
  double sweep_grid(ConstView<double> field, View<double> target, const Flux& flux);

  Lattice lattice_;
  double scale_;
  Team team_;
  Array<float> weights_;  // w scale²
  Array<float> normals_;  // these two have the axes one after another
  Array<float> duals_;
  std::vector<Buffer> work_;  // of each thread
  Buffer turned_;             // these three exist if the lattice is turned
  Buffer image_;
  Buffer restored_;
};

}  // namespace fieldwright
