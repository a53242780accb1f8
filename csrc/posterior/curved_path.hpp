// Newton's steps for precise data behind a response and a curved link.
#pragma once

#include "posterior/likelihood.hpp"

namespace fieldwright {

// The data are linear in f(s), so the minimum lies in a narrow valley that curves in s. A straight
// step climbs its wall, where the data's gradient λ is huge, and so is the Hessian's term λ f″ that
// keeps the next step short. There are two remedies, as in interior-point methods.
//
// - The cells that the data hold move so that f, and not s, changes as the linear model foresaw.
// - λ in the Hessian is a variable of its own, which takes the value that the linear model foresaw
//   (a primal–dual method; Chan, Golub & Mulet 1999).
//
// It refers to the likelihood and the transform.
class CurvedPath {
 public:
  CurvedPath(Likelihood& likelihood, Transform& transform);

  // The estimate of λ from this cell on, or null while there is none.
  const double* multipliers(size_t first) const {
    return estimated_ ? &multipliers_[first] : nullptr;
  }
  void forget() { estimated_ = false; }

  // The true λ, after each evaluation.
  void note_gradient(ConstView<double> gradient);

  // For a step in x from the last evaluation, which found this s.
  void plan(ConstView<double> step, ConstView<double> latent, View<double> work,
            View<double> image);

  // Takes the estimate along by this share of the step.
  void advance(double share);

  // Adds to x how far the path is from the straight line there.
  void add_bend(double share, View<double> x, View<double> work);

 private:
  Likelihood& likelihood_;
  Transform& transform_;
  const Model& model_;
  Buffer gradient_;
  Buffer multipliers_;
  Buffer change_;  // of the multipliers, over the whole step
  bool estimated_ = false;
  double advanced_ = 0;
  Array<float> turns_;    // the step in s times f″ / f′
  Array<float> lengths_;  // the step in s times how firmly the data hold the cell
  double heaviest_ = 0;   // of the data's weights on s
  Buffer modes_;
};

}  // namespace fieldwright
