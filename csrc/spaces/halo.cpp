#include "spaces/halo.hpp"

#include "base/ranks.hpp"

namespace fieldwright {

Halo::Halo(const Partition& planes, const Team& team,
           FunctionRef<std::vector<size_t>(size_t)> wanted)
    : own_(planes[team.rank()]), sent_(team.rank_count(), 0), received_(sent_) {
  for (size_t rank = 0; rank < team.rank_count(); ++rank) {
    std::vector<size_t> foreign = wanted(rank);
    std::erase_if(foreign, [&](size_t plane) { return planes[rank].has(plane); });
    std::ranges::sort(foreign);
    foreign.erase(std::unique(foreign.begin(), foreign.end()), foreign.end());
    for (const size_t plane : foreign) {
      ranks_ = team.ranks();
      if (rank == team.rank()) ++received_[planes.owner(plane)];
      if (!own_.has(plane)) continue;
      lent_.push_back(plane - own_.first);
      ++sent_[rank];
    }
    if (rank == team.rank()) foreign_ = foreign;
  }
}

void Halo::fill_bytes(View<std::byte> values, size_t plane_bytes) const {
  if (ranks_ == nullptr) return;
  std::vector<std::byte> outgoing;
  for (const size_t slot : lent_) {
    const ConstView<std::byte> plane = values.subspan(slot * plane_bytes, plane_bytes);
    outgoing.insert(outgoing.end(), plane.begin(), plane.end());
  }
  const auto in_bytes = [=](std::vector<size_t> counts) {
    for (size_t& count : counts) count *= plane_bytes;
    return counts;
  };
  ranks_->exchange(outgoing, in_bytes(sent_), values.subspan(own_.size * plane_bytes),
                   in_bytes(received_));
}

}  // namespace fieldwright
