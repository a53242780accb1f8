// Which elements of a whole array a rank holds.
#pragma once

#include <algorithm>
#include <vector>

#include "base/team.hpp"

namespace fieldwright {

struct Share {
  size_t first = 0;
  size_t size = 0;

  size_t end() const { return first + size; }
  bool has(size_t index) const { return index >= first && index < end(); }
};

// Consecutive shares of [0, whole), one for each rank. Some may be empty.
struct Partition {
  std::vector<size_t> bounds;

  // From each rank's own size.
  static Partition of_sizes(const Team& team, size_t own_size);

  Share operator[](size_t rank) const { return {bounds[rank], bounds[rank + 1] - bounds[rank]}; }
  size_t whole() const { return bounds.back(); }
  size_t owner(size_t index) const {
    return static_cast<size_t>(std::ranges::upper_bound(bounds, index) - bounds.begin()) - 1;
  }
};

// Where a rank's elements lie in the vector that a single process would hold. A random number goes
// by that place, so one seed gives one draw on any number of ranks.
struct Layout {
  struct Run {
    size_t first;  // among this rank's elements
    size_t place;  // of that one in the whole
    size_t length;
  };

  std::vector<Run> runs;  // in the order of `first`, without gaps
  size_t whole = 0;
  size_t replicated = 0;  // so many last elements are held by every rank

  static Layout consecutive(Share own, size_t whole) { return {{{0, own.first, own.size}}, whole}; }
  static Layout on_all_ranks(size_t size) { return {{{0, 0, size}}, size, size}; }

  // The ranks' vectors laid end to end.
  static Layout stacked(const Team& team, size_t own_size);

  size_t size() const { return runs.empty() ? 0 : runs.back().first + runs.back().length; }

  // How many of this rank's first elements count in a sum over the ranks.
  size_t counted(const Team& team) const { return size() - (team.rank() == 0 ? 0 : replicated); }
};

}  // namespace fieldwright
