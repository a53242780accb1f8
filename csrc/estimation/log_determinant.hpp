// log det A = tr log A, by stochastic Lanczos quadrature (Ubaru et al. 2017).
#pragma once

#include <cstdint>
#include <functional>
#include <vector>

#include "base/team.hpp"
#include "base/view.hpp"

namespace fieldwright {

struct Estimate {
  double value = 0;
  double error = 0;  // one standard deviation, with any bound on a bias

  // Of one whose error is independent.
  void add(double factor, const Estimate& other);
};

using LinearMap = std::function<void(ConstView<double> input, View<double> output)>;

// An orthonormal basis in which log A may be nearly local. A probe has random signs on one colour,
// so that only the distant elements of log A add to its scatter (Stathopoulos et al. 2013).
struct ProbeBasis {
  std::function<void(size_t bits, View<std::uint32_t> colours)> colour;
  LinearMap to_vector;  // empty if it is the matrix's own basis
};

// One way to write the determinant: as that of this matrix, times a known one.
struct DeterminantForm {
  size_t size;
  LinearMap apply;
  double least_eigenvalue;  // a lower bound
  double known = 0;         // a logarithm
  std::vector<ProbeBasis> bases;
  // A control variate, if there is one: zᵀ G z for a matrix G of trace zero that resembles log A.
  std::function<double(ConstView<double> z)> control = {};  // NOLINT: callers omit it
};

struct Effort {
  double error;     // that is aimed at
  double products;  // with a matrix, beyond which no finer estimate is begun
  std::uint64_t seed;
};

// Tries the forms, which must all have one determinant, and goes on with the cheapest.
Estimate log_determinant(ConstView<DeterminantForm> forms, const Effort& effort, const Team& team);

}  // namespace fieldwright
