// The real transform of one line that is too long for the cache, in four steps (Bailey 1990).
#pragma once

#include <complex>
#include <memory>
#include <vector>

#include "spaces/real_fft.hpp"

namespace fieldwright {

// The line is read as a matrix. Its columns are transformed, multiplied by phases, and then its
// rows, each in packs that stay in cache. Entry (k₁, k₂) is the line's coefficient k₁ + rows k₂.
class LongFft {
 public:
  // Null for a length that is short, or has no two factors of like size.
  static std::unique_ptr<LongFft> of(size_t length);

  LongFft(size_t rows, size_t columns);

  size_t work_size() const;

  // As those of RealFft, in place.
  void forward(double* line, double* work) const;
  void backward(double* line, double* work) const;

 private:
  struct Complexes {
    Pack real;
    Pack imag;
  };

  // The parts of the work space.
  struct Work {
    Pack* middle;  // [block of k₁][real, imaginary][column], with a k₁ in each lane
    Pack* strip;   // [pack of columns][row]
    Pack* first;   // for transforms
    Pack* second;
  };

  Work divide(double* work) const;
  size_t fft_work() const;
  Pack* middle(const Work& work, size_t block, size_t part) const;
  Complexes phases(size_t pack, size_t k) const;
  void to_middle(const Pack* modes, size_t pack, const Work& work) const;
  void from_middle(Pack* modes, size_t pack, const Work& work) const;

  size_t rows_;
  size_t columns_;
  size_t blocks_;
  size_t packs_;  // of columns
  RealFft down_;
  RealFft along_;
  std::vector<std::complex<double>> pack_phases_;  // of each pack's first column, for each k₁
  std::vector<Complexes> lane_phases_;             // of the others against it
};

}  // namespace fieldwright
