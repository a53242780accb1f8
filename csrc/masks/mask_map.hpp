// The checks of a mask, and of maps that may have gaps. Maps are in RING order.
#pragma once

#include <cmath>
#include <vector>

#include "base/team.hpp"
#include "base/view.hpp"

namespace fieldwright {

// NaN, or HEALPix's UNSEEN in either precision.
inline bool is_missing_pixel(double value) { return !(std::abs(value + 1.6375e30) > 1e25); }

// The least and the greatest value on each ring of a map. Both are NaN if any value is.
class RingRanges {
 public:
  RingRanges(size_t nside, ConstView<double> map, const Team& team);

  size_t size() const { return ranges_.size() / 2; }
  double least(size_t ring) const { return ranges_[2 * ring]; }
  double greatest(size_t ring) const { return ranges_[2 * ring + 1]; }
  void set(size_t ring, double least, double greatest);

  // Whether it may hold NaN, UNSEEN or an infinity.
  bool is_doubtful(size_t ring) const {
    return !(least(ring) > -1e30 && greatest(ring) < HUGE_VAL);
  }

  // The value on each ring; empty unless the map is axisymmetric to rounding.
  std::vector<double> profile() const;

 private:
  std::vector<double> ranges_;
};

// Whether a map is sure to hold no NaN, UNSEEN or infinity.
bool is_complete(size_t nside, ConstView<double> map, const Team& team);

void require_mask_range(ConstView<double> values);
void require_something_seen(ConstView<double> values);

struct CheckedMask {
  std::vector<double> profile;  // as in RingRanges
  bool has_gaps;
};

// Missing pixels count as hidden.
CheckedMask check_mask(size_t nside, ConstView<double> map, const Team& team);

// A map with more degrees than this is not determined by its pixels.
void require_supported_degree(size_t nside, size_t lmax);

}  // namespace fieldwright
