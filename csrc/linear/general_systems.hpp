// The Wiener filter for any space, response and noise. B is the Measurement, a the field's modes.
#pragma once

#include "linear/measurement.hpp"
#include "linear/sphere_preconditioner.hpp"
#include "linear/wiener_system.hpp"

namespace fieldwright {

class DataPreconditioner;

class GeneralSystem : public WienerSystem {
 public:
  GeneralSystem(const Prior& prior, ConstView<WhitenedData> observations, const Team& team);

  void pose(const std::optional<DrawAddress>& address, View<double> field) final;
  void write_modes(View<double> modes) final;
  size_t transforms() const final { return measurement_.transform().count(); }

 protected:
  // Synthesises the field from `modes_`, leaves d − B a in `misfit_`, and returns the field's norm.
  double finish_field();

  const Prior& prior_;
  const Space& space_;
  Team team_;
  Measurement measurement_;
  ConstView<double> amplitudes_;  // the table of S^½
  double field_gain_;             // a bound on the norm of Y S^½
  Buffer data_;
  Buffer misfit_;
  Buffer modes_;
  Buffer excitation_;  // ξ, with s₀ = Y S^½ ξ
  bool drawing_ = false;
  View<double> hidden_;  // those of `modes_` that the data see, but that are no part of the field

 private:
  View<double> field_;
};

// In whitened modes: (1 + S^½ BᵀB S^½) x = S^½ Bᵀ d + ξ, a = S^½ x. The noise must be white.
// The preconditioner is the matrix's diagonal, averaged over each shell, unless the sphere's pays.
class ModeSystem : public GeneralSystem {
 public:
  ModeSystem(const Prior& prior, ConstView<WhitenedData> observations, const Team& team);

  size_t size() const override { return space_.mode_count(); }
  ErrorGains error_gains() const override;
  double right_hand_side(View<double> b) override;
  Product apply(ConstView<double> direction, View<double> product) override;
  double precondition(ConstView<double> residual, View<double> result) override;
  double evaluate(ConstView<double> x, View<double> residual) override;
  void write_residuals(ConstView<double> x, size_t number, View<double> residuals) override;
  const char* name() const override { return "modes"; }

 private:
  // S^½ Bᵀ data + ξ
  void back_project(ConstView<double> data, View<double> result);

  Buffer inverse_diagonal_;
  std::unique_ptr<SpherePreconditioner> on_sphere_;
  double least_inverse_;
};

// In the data: (C + B S Bᵀ) x = d − B S^½ ξ, a = S^½ ξ + S Bᵀ x. It needs no inverse of the noise
// covariance C, is small when the data are few, and has a close preconditioner for data at points.
class DataSystem final : public GeneralSystem {
 public:
  // The preconditioner may be null.
  DataSystem(const Prior& prior, ConstView<WhitenedData> observations,
             std::unique_ptr<DataPreconditioner> preconditioner, const Team& team);
  ~DataSystem() override;

  bool adopt_spectrum() override;
  bool is_worth_keeping() const override { return is_preconditioned(); }

  size_t size() const override { return measurement_.size(); }
  ErrorGains error_gains() const override;
  double right_hand_side(View<double> b) override;
  Product apply(ConstView<double> direction, View<double> product) override;
  bool is_preconditioned() const override { return preconditioner_ != nullptr; }
  double precondition(ConstView<double> residual, View<double> result) override;
  std::optional<double> follow_step(double share) override;
  double bound_closely(ConstView<double> residual) override;
  double evaluate(ConstView<double> x, View<double> residual) override;
  void write_residuals(ConstView<double> x, size_t number, View<double> residuals) override;
  const char* name() const override { return "data"; }

 private:
  Buffer followed_;  // the modes of the field at the iterate, if there is a preconditioner
  std::unique_ptr<DataPreconditioner> preconditioner_;
};

}  // namespace fieldwright
