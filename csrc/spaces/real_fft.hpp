// ducc's one-dimensional real transform, on one line or on kLanes lines at once.
#pragma once

#include <memory>

#include "base/simd.hpp"
#include "base/view.hpp"

namespace fieldwright {

// Unnormalised, with coefficients in FFTPACK's order: Re c0, Re c1, Im c1, Re c2, …
// Each call destroys `line`, and returns where the result is: `line`, or a place in `work`.
class RealFft {
 public:
  // `single_lines` makes a plan that vectorises within a line; it cannot take packs.
  RealFft(size_t length, bool single_lines);
  ~RealFft();
  RealFft(RealFft&&) noexcept;

  size_t length() const;

  // The elements, of the line's type, that `work` must hold. It must be aligned to a cache line.
  size_t work_size() const;

  double* forward(double* line, double* work) const;
  double* backward(double* line, double* work) const;
  Pack* forward(Pack* line, Pack* work) const;
  Pack* backward(Pack* line, Pack* work) const;

 private:
  struct Plan;
  std::unique_ptr<Plan> plan_;
};

}  // namespace fieldwright
