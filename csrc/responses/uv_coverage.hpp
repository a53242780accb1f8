// Carries values between a regular grid of frequencies and the points that were measured.
#pragma once

#include <array>
#include <vector>

#include "base/buffer.hpp"
#include "base/simd.hpp"
#include "base/team.hpp"

namespace fieldwright {

// The gridding half of a non-uniform FFT, with ducc's kernel. ducc's own gridder is not used: its
// threads add in any order, and it cannot be interrupted. Nothing here changes once it is built.
//
// The grid holds (re, im) pairs, about twice as many along each axis as the image has pixels. A
// margin of kSupport rows and columns repeats the first ones, so that no kernel wraps around.
class UvCoverage {
 public:
  static constexpr size_t kSupport = 16;

  // The frequencies along the image's two axes, in cycles per pixel.
  UvCoverage(std::array<size_t, 2> shape, ConstView<double> down, ConstView<double> along);

  size_t size() const { return points_.size(); }
  const std::array<size_t, 2>& image_shape() const { return image_shape_; }
  const std::array<size_t, 2>& grid_shape() const { return grid_shape_; }  // without the margin
  size_t row_stride() const { return row_stride_; }                        // in doubles
  size_t grid_size() const { return (grid_shape_[0] + kSupport) * row_stride_; }

  // For each pixel of an axis, the factor that undoes the kernel's taper.
  ConstView<double> correction(size_t axis) const { return corrections_[axis]; }

  // Fills the margin first.
  void interpolate(const Team& team, View<double> grid, View<double> values) const;

  // The adjoint. It overwrites the grid.
  void spread(const Team& team, ConstView<double> values, View<double> grid) const;

  // The visibilities of a point source at this offset from the phase centre, in pixels.
  void point_source(const Team& team, std::array<double, 2> offset, View<double> values) const;

 private:
  static constexpr size_t kDegree = kSupport + 3;
  static constexpr size_t kTapPacks = kSupport / kLanes;
  using Taps = std::array<Pack, kTapPacks>;

  struct Point {
    std::array<double, 2> frequency;  // from −1/2 to 1/2
    size_t index;                     // in the caller's order
  };

  // The first cell that a point touches, and its place between two cells, from −1 to 1.
  struct Place {
    size_t cell;
    double phase;
  };

  struct Footprint {
    size_t first;  // in the grid's array
    std::array<Taps, 2> taps;
  };

  struct Run {
    size_t begin;
    size_t end;
  };

  void fit_kernel();
  void sort_into_tiles(ConstView<double> down, ConstView<double> along);
  Place place(double frequency, size_t axis) const;
  Footprint footprint(const Point& point) const;
  Team workers(const Team& team) const { return team.for_size(size() * kSupport); }

  std::array<Taps, kDegree + 1> polynomials_{};  // one for each tap, highest power first
  std::array<size_t, 2> image_shape_;
  std::array<size_t, 2> grid_shape_;
  size_t row_stride_;
  std::array<std::vector<double>, 2> corrections_;
  Array<Point> points_;  // tile by tile

  // The runs of one round touch different cells, so threads need no lock and add in a fixed order.
  std::vector<std::vector<Run>> rounds_;
};

}  // namespace fieldwright
