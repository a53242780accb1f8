#include "base/layout.hpp"

namespace fieldwright {

Partition Partition::of_sizes(const Team& team, size_t own_size) {
  std::vector<double> sizes(team.rank_count(), 0.0);
  sizes[team.rank()] = static_cast<double>(own_size);
  team.sum(sizes);
  Partition made{{0}};
  for (const double size : sizes) made.bounds.push_back(made.whole() + static_cast<size_t>(size));
  return made;
}

Layout Layout::stacked(const Team& team, size_t own_size) {
  const Partition shares = Partition::of_sizes(team, own_size);
  return consecutive(shares[team.rank()], shares.whole());
}

}  // namespace fieldwright
