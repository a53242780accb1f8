// A point that moves in the densities between a posterior and its Gaussian approximation.
#pragma once

#include <cstdint>

#include "posterior/posterior.hpp"

namespace fieldwright {

// With δ = x − centre and the curvature H, the energy is ½ δᵀ H δ + β Δ, where Δ is all that the
// posterior's energy holds beyond that. The point is z, with δ = C z for the root C of the
// preconditioner, or δ = z where that does not pay. It refers to its arguments; see `anneal`.
class Bridge final : private LinearSystem {
 public:
  Bridge(Posterior& gaussian, Posterior& exact, ConstView<double> centre, std::uint64_t seed);

  // To a new draw of the Gaussian. False if its solve stopped short.
  bool restart();

  // One Hamiltonian move, with leaps of about `step`. Returns the chance that it had.
  double move(double beta, double step);

  double excess() const { return now_.excess; }  // Δ
  double stable_step() const;                    // for the Gaussian
  double products() const { return products_; }  // with H, so far

 private:
  struct Energies {
    double gaussian;
    double excess;
  };

  size_t size() const override { return centre_.size(); }
  ErrorGains error_gains() const override { return {1, 1, 0}; }
  bool is_preconditioned() const override { return false; }
  double right_hand_side(View<double> b) override;
  Product apply(ConstView<double> direction, View<double> product) override;
  double evaluate(ConstView<double> z, View<double> residual) override;

  void choose_variables();
  void to_offset(ConstView<double> z);
  Energies find_force(ConstView<double> z, double beta, bool with_energy);
  void leap(double kick, double angle);

  Posterior& gaussian_;
  Posterior& exact_;
  ConstView<double> centre_;
  Team team_;
  std::uint64_t seed_;
  std::uint64_t draws_ = 0;
  std::uint64_t moves_ = 0;
  double products_ = 0;
  bool rooted_ = false;
  double slowest_ = 1;  // frequencies of the Gaussian
  double fastest_ = 1;
  double least_energy_;
  Energies now_{};
  Buffer position_;
  Buffer proposal_;
  Buffer momentum_;
  Buffer offset_;
  Buffer image_;
  Buffer gradient_;
  ConjugateGradient solver_;
};

}  // namespace fieldwright
