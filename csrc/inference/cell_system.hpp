#pragma once

#include <vector>

#include "base/buffer.hpp"
#include "inference/observation.hpp"
#include "inference/wiener_system.hpp"
#include "spaces/grid_transform.hpp"

namespace fieldwright {

// For a grid whose cells are measured directly: (1 + W^½ S W^½) x = W^½ (d − s₀), s = s₀ + S W^½ x.
//
// The preconditioner is D (1 + w̄ S)⁻¹ D with D² = (1 + w̄ σ²) / (1 + W σ²), σ² being twice the prior
// variance of a cell and w̄ a typical weight. It is exact for uniform weights and for a white prior.
// Vectors hold only the part of each row from its first observed cell to its last.
class CellSystem final : public WienerSystem {
 public:
  CellSystem(const Grid& grid, ConstView<double> variances, ConstView<Observation> observations,
             const Threads& threads);

  size_t size() const override { return starts_.back(); }
  ErrorGains error_gains() const override { return gains_; }
  double right_hand_side(View<double> b) override;
  Product apply(ConstView<double> direction, View<double> product) override;
  double precondition(ConstView<double> residual, View<double> result) override;
  double evaluate(ConstView<double> x, View<double> residual) override;

  void pose(const std::optional<DrawAddress>& address, View<double> field) override;
  void write_modes(View<double> modes) override { transform_.adjoint(field_, modes); }
  size_t transforms() const override { return transform_.count(); }
  const char* name() const override { return "cells"; }

 private:
  // The observed stretch of a row.
  struct Stretch {
    size_t column;  // of its first cell in the row
    size_t cell;    // … in a field
    size_t start;   // … in a vector
    size_t length;
  };

  Stretch stretch(size_t row) const {
    return {first_columns_[row], row * grid_.row_length() + first_columns_[row], starts_[row],
            starts_[row + 1] - starts_[row]};
  }

  void merge(ConstView<Observation> observations);
  RowSet find_stretches();
  void make_preconditioner();
  void draw_noise(const DrawAddress& address, const Stretch& part, double* scratch);
  void for_stretches(FunctionRef<void(size_t row, const Stretch&)> body) const;
  double total_of_rows() const;
  template <typename Weight>
  void expand(const Stretch& part, const Weight* weights, ConstView<double> vector,
              double* values) const;
  const double* data_of(const Stretch& part) const;

  const Grid& grid_;
  Threads threads_;
  GridTransform transform_;
  std::vector<Observation> observations_;
  Buffer merged_weight_;
  Buffer merged_data_;
  ConstView<double> root_weight_;
  ConstView<double> whitened_data_;
  std::vector<size_t> first_columns_;
  std::vector<size_t> starts_;
  RowSet seen_rows_;
  std::vector<double> row_sums_;

  Buffer covariance_;     // the table of S
  Buffer inverse_;        // … and of (1 + w̄ S)⁻¹
  Array<float> balance_;  // D; a preconditioner need not be precise
  ErrorGains gains_{};

  bool drawing_ = false;
  Buffer prior_draw_;
  Buffer mock_noise_;
  View<double> field_;
};

}  // namespace fieldwright
