// A periodic grid of one to three dimensions.
#pragma once

#include <array>
#include <tuple>
#include <vector>

#include "spaces/real_fft.hpp"
#include "spaces/space.hpp"

namespace fieldwright {

// The modes are products of a cosine or a sine along each axis, stored in an array of the field's
// own shape: position j of an axis has frequency (j + 1) / 2, and is a sine if j is even and not 0.
//
// Inside, every grid has three axes: planes, rows in a plane, and cells in a row. Axes of length 1
// are dropped first; two axes then become (n, 1, m) and one becomes (1, 1, n).
class Grid final : public Space {
 public:
  Grid(const std::vector<size_t>& shape, const std::vector<double>& box);

  static constexpr size_t frequency(size_t position) { return (position + 1) / 2; }

  const std::array<size_t, 3>& shape() const { return shape_; }
  size_t row_count() const { return shape_[0] * shape_[1]; }
  size_t row_length() const { return shape_[2]; }

  // Where the entries of a row of modes start in a mode table.
  size_t table_row(size_t plane, size_t row) const {
    return (frequency(plane) * (shape_[1] / 2 + 1) + frequency(row)) * shape_[2];
  }

  // Whether it also has transforms in single precision, which only larger grids gain from.
  bool has_float_transforms() const { return !std::get<Ffts<float>>(ffts_).empty(); }

  template <typename Real>
  const RealFftOf<Real>& fft(size_t axis) const {
    return std::get<Ffts<Real>>(ffts_)[axis];
  }

  double synthesis_gain() const override { return 1; }
  std::unique_ptr<Transform> make_transform(const Team& team) const override;
  void analyze(const Team& team, Transform& transform, ConstView<double> input, View<double> output,
               bool adjoint) const override;

 private:
  template <typename Real>
  using Ffts = std::vector<RealFftOf<Real>>;

  void find_shells(const std::array<double, 3>& box);

  std::array<size_t, 3> shape_{1, 1, 1};
  std::tuple<Ffts<double>, Ffts<float>> ffts_;
};

}  // namespace fieldwright
