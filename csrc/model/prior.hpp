#pragma once

#include "base/buffer.hpp"
#include "spaces/space.hpp"

namespace fieldwright {

// The Gaussian field s = mean + Y S^½ x, of white modes x. It refers to the space.
class Prior {
 public:
  // It refers to `variances`, the mode table of S. If that is empty, S is zero until it is set.
  Prior(const Space& space, ConstView<double> variances, double mean, const Team& team);

  void set_variances(ConstView<double> variances);  // to which it refers
  void set_power(ConstView<double> power);          // for each shell

  // One value for all cells, or one for each.
  void set_mean(ConstView<double> mean);

  const Space& space() const { return space_; }
  ConstView<double> variances() const { return variances_; }
  ConstView<double> amplitudes() const;  // the table of S^½
  ConstView<double> mean() const { return mean_; }
  double cell_variance() const;

  // A bound on the norm of Y S^½.
  double gain() const;

  // output = S^½ input. The two may be the same array.
  void apply_root(ConstView<double> input, View<double> output) const;

  // Adds the mean to the cells from `first` on.
  void add_mean(size_t first, View<double> values) const;

 private:
  const Space& space_;
  Team team_;
  Buffer own_variances_;
  ConstView<double> variances_;
  mutable Buffer amplitudes_;  // made when first needed: the Wiener filter of cells does without
  Buffer mean_;
};

}  // namespace fieldwright
