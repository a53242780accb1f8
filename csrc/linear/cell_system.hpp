#pragma once

#include <optional>
#include <vector>

#include "base/buffer.hpp"
#include "linear/cell_products.hpp"
#include "linear/whitening.hpp"
#include "linear/wiener_system.hpp"

namespace fieldwright {

// The s₀ of an address on a grid, transformed in the place of its modes.
struct PriorDraw {
  void make(const Grid& grid, Transform& transform, ConstView<double> variances,
            const DrawAddress& address, const Team& team);

  Buffer room;
  View<double> field;
};

// For a grid whose cells are measured directly: (1 + W^½ S W^½) x = W^½ (d − s₀), s = s₀ + S W^½ x.
class CellSystem : public WienerSystem {
 public:
  CellSystem(const Grid& grid, const Prior& prior, ConstView<WhitenedData> observations,
             const Team& team);

  size_t size() const override { return stretches_.vector_size(); }
  ErrorGains error_gains() const override;
  double right_hand_side(View<double> b) override;
  Product apply(ConstView<double> direction, View<double> product) override;
  double precondition(ConstView<double> residual, View<double> result) override;
  Products<float>* single() override { return single_ ? &*single_ : nullptr; }
  double evaluate(ConstView<double> x, View<double> residual) override;

  void pose(const std::optional<DrawAddress>& address, View<double> field) override;
  void write_modes(View<double> modes) override { transform_.adjoint(field_, modes); }
  void write_residuals(ConstView<double> x, size_t number, View<double> residuals) override;
  size_t transforms() const override { return transform_.count(); }
  const char* name() const override { return "cells"; }

  ConstView<double> prior_draw() const { return prior_draw_.field; }  // s₀ of the last draw

 private:
  WhitenedData merge(ConstView<WhitenedData> observations);
  void make_single_products();
  void draw_noise(const DrawAddress& address, const Stretch& part, double* scratch);
  const double* data_of(const Stretch& part) const;

  const Grid& grid_;
  Team team_;
  GridTransform transform_;
  std::vector<WhitenedData> observations_;
  Buffer merged_weight_;
  Buffer merged_data_;
  WhitenedData merged_;
  Stretches stretches_;
  ConstView<double> covariance_;  // the table of S
  CellPreconditioner preconditioner_;
  CellProducts<double> products_;
  Array<float> single_weight_;
  Array<float> single_covariance_;
  Array<float> single_inverse_;
  std::optional<CellProducts<float>> single_;

  bool drawing_ = false;
  DrawAddress address_{};
  PriorDraw prior_draw_;
  Buffer mock_noise_;
  View<double> field_;
};

}  // namespace fieldwright
