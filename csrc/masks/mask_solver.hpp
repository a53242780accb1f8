// Recovers a field on the sphere from masked data, by least squares.
#pragma once

#include <cstdint>
#include <memory>
#include <vector>

#include "masks/design.hpp"
#include "solvers/conjugate_gradient.hpp"

namespace fieldwright {

// How much the solve can magnify an error in the data.
struct Sensitivity {
  double gain;          // at worst, estimated
  double total_square;  // the squared error of the field for unit white noise, estimated
  bool resolved;        // if not, both may be far too small
};

// The normal equations in the variables y = R x, where their matrix is the identity if the factor
// is exact. The first step of the shared CG is then Eq. 6.5 of Hamann et al. (2023) with Q = A R⁻¹,
// so Q is never stored; CG's refinement against the true residual removes the rounding that this
// costs (Björck 1987), and further steps remove whatever the factor leaves out.
//
// It factorises once, and then solves for any number of data sets. One thread may use it at a time.
class MaskSolver final : private LinearSystem {
 public:
  // `has_prior` says that the ridge is large enough to bound the error by itself.
  MaskSolver(const Sphere& sphere, std::unique_ptr<Design> design, Columns columns, bool has_prior,
             size_t max_iterations, const Team& team);

  SolveReport solve(ConstView<double> data, const SolveOptions& options);

  // A posterior draw minus the mean, for data of unit noise and a ridge of 1. Modes of deviation
  // `scatter`, one for each degree, are added to it.
  SolveReport fluctuate(std::uint64_t seed, std::uint64_t draw, ConstView<double> scatter,
                        const SolveOptions& options);

  // Of the last solve.
  ConstView<double> modes() const { return modes_; }
  double squared_data() const { return squared_data_; }
  double squared_misfit() const { return squared_misfit_; }
  void synthesize(View<double> field);

  // The posterior's variance in each pixel according to the factor. It is within a fraction
  // mismatch() / (1 − mismatch()) of the truth.
  void variances(View<double> field);

  const Sphere& sphere() const { return sphere_; }
  double mismatch() const { return factorization_.mismatch; }
  const Sensitivity& sensitivity() const { return sensitivity_; }
  size_t transforms() const { return design_->transform().count(); }

 private:
  size_t size() const override { return degrees_.size(); }
  ErrorGains error_gains() const override { return gains_; }
  double right_hand_side(View<double> b) override;
  Product apply(ConstView<double> direction, View<double> product) override;
  bool is_preconditioned() const override { return false; }
  double evaluate(ConstView<double> y, View<double> residual) override;

  // Minus half the gradient of the sum of squares at y. It leaves the field's modes in `modes_`.
  Product descend(ConstView<double> y, bool with_data, View<double> result);
  void bound_errors(bool has_prior, size_t max_iterations);

  const Sphere& sphere_;
  Team team_;
  std::unique_ptr<Design> design_;
  Columns columns_;
  std::vector<size_t> degrees_;
  Factorization factorization_;
  Buffer x_;
  Buffer modes_;
  Buffer centre_;  // of the ridge, in x
  double squared_data_ = 0;
  double squared_misfit_ = 0;
  ErrorGains gains_{};
  Sensitivity sensitivity_{};
  ConjugateGradient solver_;
};

}  // namespace fieldwright
