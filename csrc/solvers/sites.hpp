// Data that are a field's values at points, plus white noise of variance 1.
#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <cstdint>

#include "base/buffer.hpp"
#include "base/simd.hpp"

namespace fieldwright {

using Point = std::array<double, 3>;

// datum = root_weight × (that component of the field at the position) + noise
struct Site {
  Point position;
  double root_weight;
  float spread;  // of a weighted mean of data: their mean squared distance from the position
  std::uint16_t component;
  std::int16_t admixture = 0;  // of another component, in a unit that the kernel chooses
};

// Sites in the order of a quadtree: those whose keys differ only in the last 2 n bits lie together.
struct SiteList {
  Array<Site> sites;
  Array<std::uint64_t> keys;  // never falling
};

// Euclidean distances, in a box that may wrap.
struct Metric {
  Point periods{HUGE_VAL, HUGE_VAL, HUGE_VAL};

  double squared_distance(const Point& from, const Point& to) const {
    double sum = 0;
    for (size_t axis = 0; axis < 3; ++axis) {
      const double apart = std::abs(from[axis] - to[axis]);
      const double shortest = std::min(apart, periods[axis] - apart);
      sum += shortest * shortest;
    }
    return sum;
  }
};

// One site in each lane.
struct SitePack {
  std::array<Pack, 3> position;
  Pack root_weight;
  Pack drift;
  std::array<std::uint32_t, kLanes> component;
  std::array<std::int32_t, kLanes> admixture;
};

// The field's covariance function. Threads share it.
class SiteKernel {
 public:
  virtual ~SiteKernel() = default;

  virtual Metric metric() const { return {}; }

  // Between the field at `site` and at each of the `others`, lane by lane, without the weights and
  // with the drifts.
  virtual void covariances(const SitePack& site, ConstView<SitePack> others, Pack* row) const = 0;

  // The deviation of an unknown constant that a neighbourhood of this radius allows for, as in
  // ordinary kriging. It is one random number for all components.
  virtual double drift(std::uint32_t component, double radius) const = 0;

  // The field's mean over data of total weight 1 and the site's spread is not quite its value at
  // their centroid. This is the largest ratio, at any wavelength, of that error's power to the
  // noise's.
  virtual double averaging_error(const Site& mean) const = 0;

  // Moves a centroid to where the field is defined.
  virtual void project(Point& /*position*/) const {}
};

}  // namespace fieldwright
