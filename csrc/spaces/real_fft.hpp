// ducc's one-dimensional real transform, on one line or on a pack of lines at once.
#pragma once

#include <memory>

#include "base/simd.hpp"
#include "base/view.hpp"

namespace fieldwright {

// Unnormalised, with coefficients in FFTPACK's order: Re c0, Re c1, Im c1, Re c2, …
// Each call destroys `line`, and returns where the result is: `line`, or a place in `work`.
template <typename Real>
class RealFftOf {
 public:
  using Lines = PackOf<Real>;

  // `single_lines` makes a plan that vectorises within a line; it cannot take packs.
  RealFftOf(size_t length, bool single_lines);
  ~RealFftOf();
  RealFftOf(RealFftOf&&) noexcept;

  size_t length() const;

  // The elements, of the line's type, that `work` must hold. It must be aligned to a cache line.
  size_t work_size() const;

  Real* forward(Real* line, Real* work) const;
  Real* backward(Real* line, Real* work) const;
  Lines* forward(Lines* line, Lines* work) const;
  Lines* backward(Lines* line, Lines* work) const;

 private:
  struct Plan;
  std::unique_ptr<Plan> plan_;
};

using RealFft = RealFftOf<double>;

}  // namespace fieldwright
