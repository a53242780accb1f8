// Takes from a noisy map as much as its noise allows.
#pragma once

#include <array>
#include <vector>

#include "base/buffer.hpp"
#include "spaces/space.hpp"

namespace fieldwright {

// A map is fitted in steps. Each smooths what is left of it, and takes the share of that which
// minimises an unbiased estimate of the squared error (as in Blu & Luisier 2007). The estimate
// needs no model of the noise: a second map of noise alone goes through the same steps.
//
// Shares are found for each class of cells. A cell lies between two neighbouring classes.
class Shrinkage {
 public:
  static constexpr size_t kMostClasses = 26;

  // It refers to the space. The arrays below are for the caller to fill; `noise_taken` starts at 0.
  Shrinkage(const Space& space, const Team& team);

  Array<float> left;         // of the map, which the steps lower
  Array<float> noise;        // the second map
  Array<float> noise_taken;  // what the steps have taken of that
  Array<float> places;       // among the classes, from 0 to under kMostClasses − 1
  Array<float> gains;        // the map is expected to be these times something smooth

  // The fit by a level in each class, times a pattern unless that is empty.
  void take_classes(ConstView<float> pattern);
  // Gaussian smoothings, from coarse to fine.
  void take_scales();
  // What is left in single cells, and with it the same share of `offset`.
  void take_cells(double offset = 0);

 private:
  using ByClass = std::array<double, kMostClasses>;

  template <size_t kCount, typename Terms>
  std::array<ByClass, kCount> class_sums(const Terms& terms) const;
  double at(const ByClass& values, size_t cell) const;
  void take(double cells_averaged, bool by_class, double offset = 0);

  const Space& space_;
  Team team_;
  Buffer smooth_;
  Buffer smooth_noise_;
};

}  // namespace fieldwright
