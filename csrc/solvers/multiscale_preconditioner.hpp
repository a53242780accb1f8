#pragma once

#include <array>
#include <vector>

#include "base/buffer.hpp"
#include "spaces/space.hpp"

namespace fieldwright {

// Approximates the inverse of 1 + T^½ Yᵀ W Y T^½ + S^½ Yᵀ Δ Y S^½, where T and S depend on k alone,
// and W and Δ on the cell alone. They may span many orders of magnitude.
//
// The modes are split into a few overlapping bands of T, each with a filter G. Within a band the
// matrix is nearly diagonal in the cells, so the result is Σ G Yᵀ H Y G, with H the inverse of that
// diagonal. It refers to the space and the transform.
class MultiscalePreconditioner {
 public:
  MultiscalePreconditioner(const Space& space, Transform& transform, const Team& team);

  // T and S, for each shell.
  void set_spectra(ConstView<double> strengths, ConstView<double> variances);

  // Both arrays serve as work space.
  void prepare(View<double> weights, View<double> diagonal);

  // Returns residual · result. `field` is work space.
  double apply(ConstView<double> residual, View<double> result, View<double> field);

 private:
  static constexpr size_t kMostBands = 4;

  struct Band {
    Buffer filter;  // a mode table
    Array<float> single_filter;
    Array<float> scales;  // H
  };

  void fill_table(ConstView<double> shells, Buffer& table) const;
  double variance(FunctionRef<double(size_t shell)> gain) const;
  void set_plain(double weight, double share);
  void prepare_band(Band& band, double typical, View<double> field);

  double apply_in_single(ConstView<double> residual, View<double> result);

  const Space& space_;
  Transform& transform_;
  Team team_;
  std::vector<double> strengths_;
  std::vector<double> variances_;
  std::vector<double> window_;  // of a band, for each shell
  std::vector<double> gains_;
  std::vector<double> sums_;
  std::vector<double> point_power_;
  std::array<Band, kMostBands> bands_;
  size_t band_count_ = 0;
  Buffer plain_;  // the table of a part that is diagonal in the modes
  Buffer table_;
  Buffer point_;  // the modes of one cell
  Buffer weight_modes_;
  Buffer diagonal_modes_;
  Buffer modes_;
  bool single_ = false;  // the bands are applied in single precision
  Array<float> single_input_;
  Array<float> single_output_;
};

}  // namespace fieldwright
