#include "spaces/transposition.hpp"

namespace fieldwright {

namespace {

static_assert(kLineBytes % Ranks::kBlockBytes == 0);

// An odd number of cache lines: a strided pass then uses every set of the cache.
template <typename Real>
size_t spread_stride(size_t cells) {
  constexpr size_t kLineCells = kLineBytes / sizeof(Real);
  return (ceil_div(cells, kLineCells) | 1) * kLineCells;
}

Share used_planes(const RowSet& rows, Share slab) {
  size_t first = slab.first;
  size_t end = slab.end();
  while (first < end && !rows.has_plane(first)) ++first;
  while (first < end && !rows.has_plane(end - 1)) --end;
  return {first, end - first};
}

}  // namespace

template <typename Real>
Transposition<Real>::Transposition(const Grid& grid) : grid_(grid) {
  const Team team = grid.team();
  for (size_t rank = 0; rank < team.rank_count(); ++rank) {
    const ModeBlock block = grid.mode_block(rank);
    const size_t padded = round_up(block.cells.size, kLanesOf<Real>);
    const size_t stride = padded * sizeof(Real) > kLineBytes ? spread_stride<Real>(padded) : padded;
    parts_.push_back({block, padded, stride, spread_stride<Real>(stride * block.rows.size), 0});
  }
  size_ = own().plane_stride * grid.shape()[0];
  for (size_t rank = 0; rank < parts_.size(); ++rank) {
    Part& part = parts_[rank];
    part.start = rank == team.rank() ? grid.slab().first * part.plane_stride : size_;
    if (rank != team.rank()) size_ += grid.slab().size * part.plane_stride;
  }
}

template <typename Real>
void Transposition<Real>::exchange(const RowSet& rows, Real* scratch, bool forward) const {
  const Team team = grid_.team();
  if (team.rank_count() == 1) return;
  const size_t strips_size = own().plane_stride * grid_.shape()[0];
  Ranks::Messages of_planes{std::vector<size_t>(parts_.size()), std::vector<size_t>(parts_.size())};
  Ranks::Messages of_strips = of_planes;
  const Share here = used_planes(rows, grid_.slab());
  for (size_t rank = 0; rank < parts_.size(); ++rank) {
    if (rank == team.rank()) continue;
    const Part& part = parts_[rank];
    const size_t skipped = here.first - grid_.slab().first;
    of_planes.offsets[rank] =
        (part.start - strips_size + skipped * part.plane_stride) * sizeof(Real);
    if (part.block.size() > 0) of_planes.sizes[rank] = here.size * part.plane_stride * sizeof(Real);
    const Share there = used_planes(rows, grid_.slabs()[rank]);
    const size_t plane_bytes = own().plane_stride * sizeof(Real);
    of_strips.offsets[rank] = there.first * plane_bytes;
    if (own().block.size() > 0) of_strips.sizes[rank] = there.size * plane_bytes;
  }
  auto* strips = reinterpret_cast<std::byte*>(scratch);
  std::byte* planes = strips + strips_size * sizeof(Real);
  if (forward) {
    team.ranks()->all_to_all(planes, of_planes, strips, of_strips);
  } else {
    team.ranks()->all_to_all(strips, of_strips, planes, of_planes);
  }
}

template class Transposition<double>;
template class Transposition<float>;

}  // namespace fieldwright
