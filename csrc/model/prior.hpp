#pragma once

#include "base/buffer.hpp"
#include "spaces/correlations.hpp"

namespace fieldwright {

// The Gaussian field s = mean + Y S^½ x, of white modes x. It refers to the space.
//
// With cross-spectra, S^½ = L D^½. The tables are then those of D, and "the modes" of all solvers
// are the independent ones D^½ x: L is part of the prior's transform, and of a Measurement.
class Prior {
 public:
  // It refers to `variances`, the mode table of S. If that is empty, S is zero until it is set.
  Prior(const Space& space, ConstView<double> variances, double mean, const Team& team);

  void set_variances(ConstView<double> variances);  // to which it refers
  void set_power(ConstView<double> power);          // for each shell

  void set_correlations(Correlations correlations);

  // This component has an infinite variance, and is left out of the field. Its table must be zero.
  // Only the Wiener filter takes such a prior.
  void set_flat_component(size_t component) { flat_component_ = component; }

  // One value for all cells, or one for each.
  void set_mean(ConstView<double> mean);

  const Space& space() const { return space_; }
  ConstView<double> variances() const { return variances_; }
  ConstView<double> amplitudes() const;  // the table of S^½
  ConstView<double> mean() const { return mean_; }
  double cell_variance() const;
  const Correlations& correlations() const { return correlations_; }
  std::optional<size_t> flat_component() const { return flat_component_; }

  // The table of each component's whole variance.
  ConstView<double> marginal_variances() const;

  // The power in each shell, followed by any cross-spectra.
  std::vector<double> spectra() const;

  // From the modes to s less its mean. It refers to this prior.
  std::unique_ptr<Transform> make_transform(const Team& team) const {
    return fieldwright::make_transform(space_, correlations_, team);
  }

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
  Correlations correlations_;
  mutable Buffer marginal_variances_;
  std::optional<size_t> flat_component_;
};

}  // namespace fieldwright
