// Convolutions and beams. They act on the modes, so inside a solve they cost no transform.
#pragma once

#include "base/buffer.hpp"
#include "spaces/grid.hpp"
#include "spaces/space.hpp"

namespace fieldwright {

// Refers to its space, which must outlive it.
class ModeFilter {
 public:
  explicit ModeFilter(const Space& space) : space_(space) {}
  virtual ~ModeFilter() = default;

  const Space& space() const { return space_; }

  // `input` and `output` may be the same array.
  virtual void apply(const Team& team, ConstView<double> input, View<double> output,
                     bool adjoint) const = 0;

  // The mode table of the diagonal of FᵀF.
  virtual Buffer squared_gains(const Team& team) const = 0;

 private:
  const Space& space_;
};

// The filter as a map from fields to fields, with its work space. It refers to the filter.
class FieldFilter {
 public:
  FieldFilter(const ModeFilter& filter, const Team& team);

  void apply(ConstView<double> input, View<double> output, bool adjoint);

 private:
  const ModeFilter& filter_;
  Team team_;
  std::unique_ptr<Transform> transform_;
  Buffer modes_;
};

// Multiplies the modes by a mode table.
class TableFilter final : public ModeFilter {
 public:
  TableFilter(const Space& space, ConstView<double> table);

  void apply(const Team& team, ConstView<double> input, View<double> output,
             bool adjoint) const override;
  Buffer squared_gains(const Team& team) const override;

 private:
  Buffer table_;
};

// Periodic convolution with any real kernel, given as a field with its centre in cell 0.
class KernelFilter final : public ModeFilter {
 public:
  KernelFilter(const Grid& grid, ConstView<double> kernel);

  void apply(const Team& team, ConstView<double> input, View<double> output,
             bool adjoint) const override;
  Buffer squared_gains(const Team& team) const override;

 private:
  const Grid& grid_;
  Buffer coefficients_;
};

}  // namespace fieldwright
