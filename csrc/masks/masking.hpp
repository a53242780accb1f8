// How a mask turns a field into data, and the route by which that is undone.
#pragma once

#include <cstdint>
#include <memory>

#include "masks/design.hpp"
#include "masks/diagnosis.hpp"

namespace fieldwright {

enum class Route : std::uint8_t { kRings, kOrders, kDense, kMatrixFree };

// The operations that a dense factorisation may take.
struct WorkLimits {
  double dense = 1.5e11;  // some seconds
  double trivial = 3e9;   // so few that its exact std is worth having even where the orders part

  // Beyond this many modes its work space would exceed 200 MB.
  static constexpr size_t kMostDenseModes = 2500;

  bool affords_dense(const Sphere& sphere, double work) const {
    return work < dense && sphere.mode_count() <= kMostDenseModes;
  }
};

// The data are a map (MapMasking) or its coefficients (HarmonicMasking). The sphere must outlive
// it.
class Masking {
 public:
  virtual ~Masking() = default;

  virtual const Sphere& sphere() const = 0;
  virtual Route route() const = 0;
  virtual const MaskGains& gains() const = 0;
  virtual std::unique_ptr<Design> make_design() const = 0;

  // The float64 values that the design takes, apart from its factor.
  virtual double work_space() const = 0;

  // Whether the factor of each order splits by parity.
  virtual bool is_mirrored() const { return false; }

  // Whether the data have noise of a known variance.
  virtual bool has_noise() const { return false; }

  // Checks the data, unless they are known to be `complete`, and puts them in units of their noise.
  // The result may be `data` itself, or lie in `storage`.
  virtual ConstView<double> whiten(ConstView<double> data, bool complete,
                                   Buffer& storage) const = 0;

  // For a map, the factor from the field to the whitened data in each pixel; else empty. It may lie
  // in `storage`.
  virtual ConstView<double> pixel_gains(Buffer& /*storage*/) const { return {}; }
  virtual bool is_map() const { return false; }
};

}  // namespace fieldwright
