// The visibilities of an image, by a non-uniform FFT.
#pragma once

#include "base/buffer.hpp"
#include "responses/operator.hpp"
#include "responses/uv_coverage.hpp"

namespace fieldwright {

// V(f) = Σ I(pixel) exp(+2πi f · (pixel − shape / 2)), as (re, im) pairs; the division rounds down.
// Refers to its coverage, which must outlive it and may be shared.
class Interferometer final : public Operator {
 public:
  explicit Interferometer(const UvCoverage& coverage);

  void apply(const Team& team, ConstView<double> input, View<double> output) const override;
  void apply_adjoint(const Team& team, ConstView<double> input, View<double> output) const override;

  // The convolution with the dirty beam. Null if the parts of a visibility differ in weight.
  std::unique_ptr<Operator> make_gram(const Team& team,
                                      ConstView<double> root_weight) const override;

 private:
  void transform(const Team& team, size_t axis, size_t first, size_t last, bool to_image) const;
  void transform_image_rows(const Team& team, bool to_image) const;
  template <typename Body>
  void for_pixels(const Team& team, const Body& body) const;

  const UvCoverage& coverage_;
  mutable Buffer grid_;
};

}  // namespace fieldwright
