#pragma once

#include <cstdint>
#include <optional>

#include "solvers/linear_system.hpp"

namespace fieldwright {

struct DrawAddress {
  std::uint64_t seed;
  std::uint64_t draw;
  bool with_data = false;  // the whole draw in one solve, instead of its fluctuation
  // If set, the whitened modes of s₀, and there is no noise: the field is then D S^-½ times these.
  ConstView<double> probe = {};  // NOLINT(readability-redundant-member-init): callers omit it

  // A rank's share of the probe may be empty.
  bool has_probe() const { return probe.data() != nullptr; }
};

// The Wiener filter as a linear system, in one choice of variables.
//
// Its field is the most probable s given data d and a prior centred on s₀. With the observed d and
// s₀ = 0 that is the posterior mean. With mock noise for d and a prior draw for s₀ it is an exact
// draw of the posterior's fluctuation about its mean (Jasche et al. 2010, Eq. 41). An address gives
// the same mock data to every system.
class WienerSystem : public LinearSystem {
 public:
  // Takes up the prior's new spectrum, and keeps its preconditioner. False if it has none that is
  // worth keeping: the system must then be made anew.
  virtual bool adopt_spectrum() { return false; }

  // Whether that could ever be true.
  virtual bool is_worth_keeping() const { return false; }

  // Chooses the mean or a fluctuation for the next solve, and where its field goes.
  virtual void pose(const std::optional<DrawAddress>& address, View<double> field) = 0;

  // The modes of that field, after the solve.
  virtual void write_modes(View<double> modes) = 0;

  // After the solve that gave x: an observation's data less that field's, with white noise of
  // variance 1, and zero where nothing is observed. They are taken from x where that is closer.
  virtual void write_residuals(ConstView<double> x, size_t number, View<double> residuals) = 0;

  virtual size_t transforms() const = 0;
  virtual const char* name() const = 0;
};

}  // namespace fieldwright
