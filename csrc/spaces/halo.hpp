// The few planes of other ranks that a rank reads beside its slab.
#pragma once

#include <vector>

#include "base/layout.hpp"

namespace fieldwright {

// An array with a halo holds the rank's own planes, and then the others that it reads.
class Halo {
 public:
  // `wanted` lists planes that a rank reads. Its own may be among them, or be left out.
  Halo(const Partition& planes, const Team& team,
       FunctionRef<std::vector<size_t>(size_t rank)> wanted);

  size_t slots() const { return own_.size + foreign_.size(); }

  // Of one of the whole grid's planes.
  size_t slot(size_t plane) const {
    if (own_.has(plane)) return plane - own_.first;
    return own_.size + static_cast<size_t>(std::ranges::find(foreign_, plane) - foreign_.begin());
  }

  template <typename Real>
  void fill(View<Real> values, size_t plane_size) const {
    fill_bytes(std::as_writable_bytes(values), plane_size * sizeof(Real));
  }

 private:
  void fill_bytes(View<std::byte> values, size_t plane_bytes) const;

  const Ranks* ranks_ = nullptr;  // null if no rank reads another's plane
  Share own_;
  std::vector<size_t> foreign_;   // in rising order, and so in that of their owners
  std::vector<size_t> lent_;      // slots, in the order of the ranks that read them
  std::vector<size_t> sent_;      // for each rank, the number of planes
  std::vector<size_t> received_;  // likewise
};

}  // namespace fieldwright
