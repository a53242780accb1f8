#include "linear/pyramid.hpp"

#include <utility>

#include "base/vectors.hpp"

namespace fieldwright {

namespace {

constexpr size_t kTaskCells = 32768;

size_t cells_of(const GridShape& shape) { return shape[0] * shape[1] * shape[2]; }

void for_rows_of(const GridShape& shape, const Team& team, FunctionRef<void(size_t)> body) {
  const size_t rows = shape[0] * shape[1];
  const size_t per_task = ceil_div(kTaskCells, shape[2]);
  team.for_size(cells_of(shape)).for_tasks(ceil_div(rows, per_task), [&](size_t task, size_t) {
    for (size_t row = task * per_task; row < std::min(rows, (task + 1) * per_task); ++row)
      body(row);
  });
}

Partition halved(Partition slabs, size_t planes) {
  if (planes == slabs.whole()) return slabs;
  for (size_t& bound : slabs.bounds) bound = ceil_div(bound, 2);
  return slabs;
}

// Only a slab's first and last planes read those of other ranks.
template <typename Read>
Halo halo_for(const Partition& readers, const Partition& owners, const Team& team,
              const Read& read) {
  return Halo(owners, team, [&](size_t rank) {
    std::vector<size_t> wanted;
    if (readers[rank].size == 0) return wanted;
    for (const size_t end : {readers[rank].first, readers[rank].end() - 1}) {
      for (const size_t plane : read(end)) wanted.push_back(plane);
    }
    return wanted;
  });
}

}  // namespace

template <typename Real>
Halving<Real>::Halving(const GridShape& fine, const GridShape& coarse, const Partition& fine_slabs,
                       const Team& team)
    : fine_(fine),
      coarse_(coarse),
      coarse_slabs_(halved(fine_slabs, coarse[0])),
      fine_slab_(fine_slabs[team.rank()]),
      coarse_slab_(coarse_slabs_[team.rank()]),
      fine_halo_(halo_for(coarse_slabs_, fine_slabs, team,
                          [this](size_t plane) { return reach(0, plane).cells; })),
      coarse_halo_(halo_for(fine_slabs, coarse_slabs_, team,
                            [this](size_t plane) { return around(0, plane); })),
      taken_(fine_halo_.slots() * fine[1] * coarse[2]) {}

template <typename Real>
void Halving<Real>::for_rows(const Team& team, FunctionRef<void(size_t)> body) const {
  for_rows_of({fine_slab_.size, fine_[1], fine_[2]}, team, body);
}

template <typename Real>
std::array<size_t, 2> Halving<Real>::around(size_t axis, size_t index) const {
  const size_t count = coarse_[axis];
  if (count == fine_[axis]) return {index, index};
  const size_t near = index / 2;
  if (index % 2 == 0) return {near, (near == 0 ? count : near) - 1};
  return {near, near + 1 == count ? 0 : near + 1};
}

// The piece starts at `padded[1]`.
template <typename Real>
void Halving<Real>::add_piece(size_t first, size_t count, Real* padded, Real* taken) const {
  padded[0] = padded[count + 1] = padded[count + 2] = 0;
  Real* target = taken + first / 2;
  const size_t pairs = ceil_div(count, 2);
#pragma omp simd
  for (size_t j = 0; j < pairs; ++j) {
    target[j] += kNear * (padded[2 * j + 1] + padded[2 * j + 2]) +
                 kFar * (padded[2 * j] + padded[2 * j + 3]);
  }
  taken[around(2, first)[1]] += kFar * padded[1];
  if (count % 2 == 0) taken[around(2, first + count - 1)[1]] += kFar * padded[count];
}

template <typename Real>
auto Halving<Real>::reach(size_t axis, size_t index) const -> Reach {
  const size_t count = coarse_[axis];
  if (count == fine_[axis]) return {{index, index, index, index}, {1, 0, 0, 0}};
  Reach found{{2 * index, 2 * index + 1, 2 * (index == 0 ? count : index) - 1,
               index + 1 == count ? 0 : 2 * index + 2},
              {kNear, kNear, kFar, kFar}};
  for (size_t i = 0; i < 4; ++i) {
    if (found.cells[i] < fine_[axis]) continue;
    found.cells[i] = found.cells[0];
    found.weights[i] = 0;
  }
  return found;
}

template <typename Real>
void Halving<Real>::collect(const Team& team, View<Real> coarse) {
  const size_t length = coarse_[2];
  fine_halo_.fill(View<Real>(taken_), fine_[1] * length);
  for_rows_of({coarse_slab_.size, coarse_[1], length}, team, [&](size_t row) {
    const Reach planes = reach(0, coarse_slab_.first + row / coarse_[1]);
    const Reach rows = reach(1, row % coarse_[1]);
    Real* target = &coarse[row * length];
    std::fill_n(target, length, Real{0});
    for (size_t k = 0; k < 4; ++k) {
      if (rows.weights[k] == 0) continue;
      std::array<const Real*, 4> from;
      std::array<Real, 4> by;
      for (size_t i = 0; i < 4; ++i) {
        from[i] = &taken_[(fine_halo_.slot(planes.cells[i]) * fine_[1] + rows.cells[k]) * length];
        by[i] = planes.weights[i] * rows.weights[k];
      }
#pragma omp simd
      for (size_t j = 0; j < length; ++j) {
        target[j] +=
            by[0] * from[0][j] + by[1] * from[1][j] + by[2] * from[2][j] + by[3] * from[3][j];
      }
    }
  });
}

template <typename Real>
void Halving<Real>::interpolate(size_t row, size_t first, size_t count, const Real* coarse,
                                Real* values) const {
  const auto planes = around(0, fine_slab_.first + row / fine_[1]);
  const auto rows = around(1, row % fine_[1]);
  const auto line = [&](size_t plane, size_t within) {
    return coarse + (coarse_halo_.slot(planes[plane]) * coarse_[1] + rows[within]) * coarse_[2];
  };
  const auto blend = [near = line(0, 0), beside = line(0, 1), above = line(1, 0),
                      far = line(1, 1)](size_t j) {
    return kNear * kNear * near[j] + kNear * kFar * (beside[j] + above[j]) + kFar * kFar * far[j];
  };
  if (coarse_[2] == fine_[2]) {
#pragma omp simd
    for (size_t i = 0; i < count; ++i) values[i] = blend(first + i);
    return;
  }
  std::array<Real, kPiece / 2 + 2> padded;
  const size_t pairs = ceil_div(count, 2);
  padded[0] = blend(around(2, first)[1]);
  padded[pairs + 1] = blend(around(2, first + 2 * pairs - 1)[1]);
#pragma omp simd
  for (size_t j = 0; j < pairs; ++j) padded[j + 1] = blend(first / 2 + j);
#pragma omp simd
  for (size_t j = 0; j < pairs; ++j) {
    values[2 * j] = kNear * padded[j + 1] + kFar * padded[j];
    values[2 * j + 1] = kNear * padded[j + 1] + kFar * padded[j + 2];
  }
}

template <typename Real>
Pyramid<Real>::Pyramid(const GridShape& shape, const Partition& slabs,
                       ConstView<PyramidLevel> levels, const Team& team)
    : team_(team) {
  GridShape above = shape;
  for (const PyramidLevel& level : levels) {
    Real volume = 1;
    for (size_t axis = 0; axis < 3; ++axis) volume *= level.shape[axis] < above[axis] ? 2 : 1;
    Halving<Real> halving(above, level.shape,
                          levels_.empty() ? slabs : levels_.back().halving.coarse_slabs(), team);
    const size_t cells = halving.coarse_size();
    const size_t with_halo = halving.size_with_halo();
    levels_.push_back({std::move(halving), level.shape[2], static_cast<Real>(level.trust), volume,
                       Array<Real>(with_halo), Array<Real>(cells), Array<Real>(cells)});
    above = level.shape;
  }
}

// Hands this level's values, times the factors, to the next.
template <typename Real>
void Pyramid<Real>::pass_down(size_t level, const Real* factors) {
  if (level + 1 == levels_.size()) return;
  const Level& here = levels_[level];
  Halving<Real>& next = levels_[level + 1].halving;
  next.for_rows(team_, [&](size_t row) {
    next.take_row(row, [&](size_t first, size_t count, Real* target) {
      const Real* values = &here.values[row * here.row_length + first];
      const Real* by = factors + row * here.row_length + first;
#pragma omp simd
      for (size_t i = 0; i < count; ++i) target[i] = by[i] * values[i];
    });
  });
}

template <typename Real>
void Pyramid<Real>::weigh() {
  for (size_t level = 0; level < levels_.size(); ++level) {
    Level& here = levels_[level];
    here.halving.collect(team_, here.values);
    for_each_index(team_, here.own.size(),
                   [values = here.values.data(), own = here.own.data(), rest = here.rest.data(),
                    trust = here.trust, share = 1 / here.volume](size_t i) {
                     const Real covered = std::min(share * values[i], Real{1});
                     const Real scale = 1 / (1 + (trust - 1) * covered);
                     own[i] = share * trust * scale;
                     rest[i] = (1 - covered) * scale;
                   });
    pass_down(level, here.own.data());
  }
}

template <typename Real>
void Pyramid<Real>::apply(bool transposed) {
  for (size_t level = 0; level < levels_.size(); ++level) {
    Level& here = levels_[level];
    here.halving.collect(team_, here.values);
    pass_down(level, transposed ? here.rest.data() : here.own.data());
  }
  Level& last = levels_.back();
  if (!last.own.empty()) last.values[0] *= last.own[0];
  last.halving.fill_halo(last.values);
  for (size_t level = levels_.size() - 1; level-- > 0;) {
    Level& here = levels_[level];
    const Level& next = levels_[level + 1];
    next.halving.for_rows(team_, [&](size_t row) {
      next.halving.give_row(row, next.values, [&](size_t first, size_t count, const Real* given) {
        const size_t start = row * here.row_length + first;
        Real* values = &here.values[start];
        const Real* own = &here.own[start];
        const Real* by = transposed ? own : &here.rest[start];
#pragma omp simd
        for (size_t i = 0; i < count; ++i) values[i] = own[i] * values[i] + by[i] * given[i];
      });
    });
    here.halving.fill_halo(here.values);
  }
}

template class Halving<double>;
template class Halving<float>;
template class Pyramid<double>;
template class Pyramid<float>;

}  // namespace fieldwright
