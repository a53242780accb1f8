// Convolution of an image that does not wrap around its edges.
#pragma once

#include <array>
#include <vector>

#include "base/buffer.hpp"
#include "responses/operator.hpp"
#include "spaces/real_fft.hpp"

namespace fieldwright {

// With a kernel that has K(−lag) = K(lag), so the operator is symmetric. It takes three passes:
// down the columns; along the rows, times the kernel's spectrum, and back; up the columns. The
// columns of the padding are never transformed.
class PaddedConvolution final : public Operator {
 public:
  // K at a lag of so many rows, from 0, and so many columns, of either sign.
  using Kernel = FunctionRef<double(size_t rows, std::ptrdiff_t columns)>;

  PaddedConvolution(std::array<size_t, 2> shape, Kernel kernel);

  // `input` and `output` may be the same array.
  void apply(const Team& team, ConstView<double> input, View<double> output) const override;
  void apply_adjoint(const Team& team, ConstView<double> input,
                     View<double> output) const override {
    apply(team, input, output);
  }

 private:
  // One thread's work space for a transform.
  struct Line {
    Array<Pack> values;
    Array<Pack> work;
  };
  using Worker = std::array<Line, 2>;

  // The parts of the spectrum that are even and odd in the frequency along the rows.
  struct Gain {
    Pack even;
    Pack odd;
  };

  void tabulate(Kernel kernel);
  void forward_columns(size_t first, ConstView<double> image, Line& line) const;
  void filter_band(size_t band, Worker& worker) const;
  void backward_columns(size_t first, View<double> image, Line& line) const;

  // Where the real (0) or imaginary (1) part of a frequency stands in a transformed column. That of
  // frequency zero has no imaginary part, and lends its place to the Nyquist frequency.
  size_t position(size_t frequency, size_t part) const {
    return frequency == 0 ? part * (column_fft_.length() - 1) : 2 * frequency - 1 + part;
  }
  Pack* band_row(size_t band, size_t part) const { return &scratch_[(2 * band + part) * stride_]; }

  std::array<size_t, 2> shape_;
  RealFft column_fft_;
  RealFft row_fft_;
  size_t bands_;  // of kLanes frequencies down the columns
  size_t stride_;
  Array<Gain> gains_;          // for each band and each frequency along the rows
  Array<Pack> nyquist_gains_;  // the even gains of the first band's imaginary parts
  mutable Array<Pack> scratch_;
  mutable std::vector<Worker> workers_;
};

}  // namespace fieldwright
