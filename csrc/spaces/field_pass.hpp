// From modes to the field, a change to each cell, and back to modes.
#pragma once

#include <memory>

#include "base/buffer.hpp"
#include "spaces/correlations.hpp"
#include "spaces/grid_transform.hpp"

namespace fieldwright {

// On a grid the field is never stored, unless previews are wanted: each plane is changed while it
// is in cache. The modes are then in an order of the pass's own.
class FieldPass {
 public:
  // Parts are stretches of cells, which threads change at the same time.
  using Change = FunctionRef<void(size_t part, size_t first_cell, View<double> values)>;
  using Preview = FunctionRef<void(ConstView<double> field)>;

  // Where `is_used` is false for a whole part, a change must give zero. It refers to the first two.
  FieldPass(const Space& space, const Correlations& correlations, const Team& team,
            bool with_previews, FunctionRef<bool(size_t first_cell, size_t count)> is_used);

  // From now on the modes are the cells themselves. Only tables of one value may then be used.
  void skip_transform();

  bool has_own_order() const { return grid_ != nullptr; }
  size_t parts() const { return parts_; }
  Transform& transform() const { return *transform_; }

  // Unless `everywhere`, parts that are not used may be skipped.
  FilterSums run(const RoundTrip& trip, bool everywhere, Change change);

  // The same in single precision, if `has_floats`.
  bool has_floats() const { return grid_ != nullptr && grid_->has_float_transforms(); }
  FilterSums run_floats(const RoundTripOf<float>& trip, bool everywhere,
                        FunctionRef<void(size_t first_cell, View<float> values)> change);

  // The same, for changes that need to see the whole field first. It needs `with_previews`.
  FilterSums run(const RoundTrip& trip, Preview preview, Change change);

 private:
  template <typename Real>
  FilterSums run_rows(const RoundTripOf<Real>& trip, bool everywhere,
                      FunctionRef<void(size_t row, Real* values)> change);

  const Space& space_;
  Team team_;
  std::unique_ptr<Transform> transform_;
  const Grid* grid_;  // null unless its rows are the parts
  size_t part_length_;
  size_t parts_;
  std::unique_ptr<RowSet> used_rows_;
  Buffer field_;
  Buffer modes_;
};

}  // namespace fieldwright
