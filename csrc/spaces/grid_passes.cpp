#include "spaces/grid_passes.hpp"

#include <algorithm>
#include <cmath>

namespace fieldwright {

namespace {

constexpr size_t kTaskCells = 16384;

// A field of this size has left the cache before the next pass reads it.
constexpr size_t kUncachedBytes = size_t{48} << 20;

// Calls body(p) for each pack of a strip, unrolled if the strip is whole.
template <typename Real, typename Body>
inline void for_packs(size_t packs, const Body& body) {
  constexpr size_t kWhole = kStripCells / kLanesOf<Real>;
  if (packs == kWhole) {
    for (size_t p = 0; p < kWhole; ++p) body(p);
  } else {
    for (size_t p = 0; p < packs; ++p) body(p);
  }
}

// Deals consecutive packs out to lines that are `stride` apart. No source stands for zeros.
template <typename Real>
inline void gather_packs(const Real* source, size_t packs, PackOf<Real>* lines, size_t stride) {
  if (source == nullptr) {
    for_packs<Real>(packs, [=](size_t p) { lines[p * stride] = PackOf<Real>{}; });
  } else {
    for_packs<Real>(packs,
                    [=](size_t p) { lines[p * stride] = load_pack(source + p * kLanesOf<Real>); });
  }
}

template <typename Real>
inline void scatter_packs(const PackOf<Real>* lines, size_t stride, size_t packs, Real* target) {
  for_packs<Real>(packs,
                  [=](size_t p) { store_pack(lines[p * stride], target + p * kLanesOf<Real>); });
}

size_t strips_per_task(const Grid& grid) {
  return ceil_div(kTaskCells, kStripCells * grid.shape()[0]);
}

}  // namespace

template <typename Real>
size_t GridPasses<Real>::scratch_size(const Grid& grid) {
  return Transposition<Real>(grid).scratch_size() * sizeof(Real);
}

template <typename Real>
GridPasses<Real>::GridPasses(const Grid& grid, const Team& team, std::byte* scratch)
    : grid_(grid),
      team_(grid.team(team).for_size(std::max(grid.field_size(), grid.mode_count()))),
      transposition_(grid),
      padded_length_(round_up(grid.row_length(), kWidth)),
      in_place_(grid.shape()[1] == 1 && team_.rank_count() == 1),
      block_length_(grid.mode_block().cells.size),
      row_stride_(transposition_.own().row_stride),
      plane_stride_(transposition_.own().plane_stride),
      line_stride_(grid.shape()[0] | 1),
      column_stride_(grid.shape()[1] | 1),
      group_planes_(std::max(ceil_div(kWidth, grid.shape()[1]),
                             kTaskCells / (grid.shape()[1] * grid.row_length()))),
      scratch_(reinterpret_cast<Real*>(scratch)) {
  size_t fft_work = 0;
  const std::array<Share, 3> held{Share{0, grid.shape()[0]}, grid.mode_block().rows,
                                  grid.mode_block().cells};
  for (size_t axis = 0; axis < 3; ++axis) {
    const size_t length = grid.shape()[axis];
    fft_work = std::max(fft_work, grid.fft<Real>(axis).work_size());
    norms_[axis].assign(round_up(held[axis].size, kWidth), 2 / static_cast<Real>(length));
    if (held[axis].has(0)) norms_[axis][0] /= 2;
    if (length % 2 == 0 && held[axis].has(length - 1)) norms_[axis][held[axis].size - 1] /= 2;
  }
  // A lone row is transformed in the scratch array, by a plan for single lines.
  const bool lone_row = grid.is_line();
  for (size_t i = 0; i < team_.count(); ++i) {
    workers_.push_back(
        {Array<Real>(lone_row ? 0 : kWidth * padded_length_),
         Array<Lines>(std::max(kStripPacks * line_stride_, lone_row ? 0 : padded_length_)),
         Array<Lines>(lone_row ? (i == 0 ? ceil_div(fft_work, kWidth) : 0) : fft_work),
         Array<Lines>(in_place_ ? 0 : group_planes_ * column_stride_ * padded_length_ / kWidth)});
    std::ranges::fill(workers_.back().rows, Real{0});
  }
  const size_t strips = grid.mode_block().rows.size * ceil_div(block_length_, kStripCells);
  task_sums_.resize(ceil_div(strips, strips_per_task(grid)));
}

template <typename Real>
void GridPasses<Real>::transform_line(size_t axis, bool forward, Lines* line,
                                      Worker& worker) const {
  const RealFftOf<Real>& fft = grid_.fft<Real>(axis);
  if (fft.length() == 1) return;
  Lines* work = worker.fft_work.data();
  const Lines* result = forward ? fft.forward(line, work) : fft.backward(line, work);
  if (result != line) std::copy_n(result, fft.length(), line);
}

// Within planes

template <typename Real>
void GridPasses<Real>::for_plane_groups(FunctionRef<void(size_t, size_t, Worker&)> body) {
  const size_t planes = grid_.slab().size;
  team_.for_tasks(ceil_div(planes, group_planes_), [&](size_t task, size_t worker) {
    body(task * group_planes_, std::min(planes, (task + 1) * group_planes_), workers_[worker]);
  });
}

template <typename Real>
PackOf<Real>* GridPasses<Real>::plane_columns(size_t plane, Worker& worker) const {
  return &worker.columns[plane % group_planes_ * column_stride_ * (padded_length_ / kWidth)];
}

// Where a row's modes wait for the next pass, in packs that are `column_stride_` apart.
template <typename Real>
Real* GridPasses<Real>::row_start(size_t row, Worker& worker) {
  const size_t count = grid_.shape()[1];
  if (in_place_) return scratch_ + row * plane_stride_;
  return reinterpret_cast<Real*>(plane_columns(row / count, worker) + row % count);
}

template <typename Real>
void GridPasses<Real>::for_bundles(const RowSet& rows, size_t first_plane, size_t last_plane,
                                   FunctionRef<void(ConstView<size_t>)> body) const {
  std::array<size_t, kWidth> bundle{};
  size_t count = 0;
  for (size_t row = first_plane * grid_.shape()[1]; row < last_plane * grid_.shape()[1]; ++row) {
    if (!rows.has_row(row)) continue;
    bundle[count++] = row;
    if (count == kWidth) body({bundle.data(), std::exchange(count, 0)});
  }
  if (count > 0) body({bundle.data(), count});
}

template <typename Real>
void GridPasses<Real>::forward_rows(ConstView<size_t> bundle, RowReader read, Worker& worker) {
  // A short bundle repeats its last row in the spare lanes.
  std::array<const Real*, kWidth> sources{};
  std::array<Real*, kWidth> targets{};
  for (size_t lane = 0; lane < kWidth; ++lane) {
    const size_t member = std::min(lane, bundle.size() - 1);
    Real* values = worker.rows.data() + member * padded_length_;
    if (lane == member) read(bundle[member], values);
    sources[lane] = values;
    targets[lane] = row_start(bundle[member], worker);
  }
  Lines* line = worker.lines.data();
  for (size_t cell = 0; cell < padded_length_; cell += kWidth) {
    TileOf<Real> tile;
    for (size_t lane = 0; lane < kWidth; ++lane) tile[lane] = load_pack(sources[lane] + cell);
    transpose(tile);
    for (size_t lane = 0; lane < kWidth; ++lane) line[cell + lane] = tile[lane];
  }
  const size_t length = grid_.row_length();
  const size_t stride = column_stride_;
  const Lines* result = grid_.fft<Real>(2).forward(line, worker.fft_work.data());
  for (size_t cell = 0; cell < padded_length_; cell += kWidth) {
    TileOf<Real> tile;
    for (size_t lane = 0; lane < kWidth; ++lane) {
      tile[lane] = cell + lane < length ? result[cell + lane] : Lines{};
    }
    transpose(tile);
    for (size_t lane = 0; lane < kWidth; ++lane)
      store_pack(tile[lane], targets[lane] + cell * stride);
  }
}

template <typename Real>
void GridPasses<Real>::backward_rows(ConstView<size_t> bundle, RowWriter write, Worker& worker) {
  std::array<const Real*, kWidth> sources{};
  for (size_t lane = 0; lane < kWidth; ++lane) {
    sources[lane] = row_start(bundle[std::min(lane, bundle.size() - 1)], worker);
  }
  const size_t stride = column_stride_;
  Lines* line = worker.lines.data();
  for (size_t cell = 0; cell < padded_length_; cell += kWidth) {
    TileOf<Real> tile;
    for (size_t lane = 0; lane < kWidth; ++lane)
      tile[lane] = load_pack(sources[lane] + cell * stride);
    transpose(tile);
    for (size_t lane = 0; lane < kWidth; ++lane) line[cell + lane] = tile[lane];
  }
  const size_t length = grid_.row_length();
  const Lines* result = grid_.fft<Real>(2).backward(line, worker.fft_work.data());
  Real* rows = worker.rows.data();
  for (size_t cell = 0; cell < padded_length_; cell += kWidth) {
    TileOf<Real> tile;
    for (size_t lane = 0; lane < kWidth; ++lane) {
      tile[lane] = cell + lane < length ? result[cell + lane] : Lines{};
    }
    transpose(tile);
    for (size_t lane = 0; lane < kWidth; ++lane) {
      store_pack(tile[lane], rows + lane * padded_length_ + cell);
    }
  }
  for (size_t lane = 0; lane < bundle.size(); ++lane) {
    write(bundle[lane], rows + lane * padded_length_);
  }
}

template <typename Real>
void GridPasses<Real>::forward_columns(size_t plane, const RowSet& rows, Worker& worker) {
  const size_t count = grid_.shape()[1];
  if (in_place_ || !rows.has_plane(grid_.slab().first + plane)) return;
  const size_t packs = padded_length_ / kWidth;
  const size_t stride = column_stride_;
  Lines* columns = plane_columns(plane, worker);
  for (size_t row = 0; row < count; ++row) {
    if (!rows.has_row(plane * count + row))
      gather_packs<Real>(nullptr, packs, columns + row, stride);
  }
  for (size_t p = 0; p < packs; ++p) transform_line(1, true, columns + p * stride, worker);
  const bool uncached = grid_.field_size() * sizeof(Real) >= kUncachedBytes;
  for (const auto& part : transposition_.parts()) {
    Real* target = scratch_ + part.start + plane * part.plane_stride;
    const auto [own_rows, cells] = part.block;
    if (count == 1) {
      const Real* source = reinterpret_cast<const Real*>(columns) + cells.first;
      std::fill(std::copy_n(source, cells.size, target), target + part.padded_cells, Real{0});
      continue;
    }
    for (size_t row = own_rows.first; row < own_rows.end(); ++row, target += part.row_stride) {
      if (uncached) {
        for (size_t p = 0; p < packs; ++p)
          stream_pack(columns[row + p * stride], target + p * kWidth);
      } else {
        scatter_packs(columns + row, stride, packs, target);
      }
    }
  }
  if (uncached) finish_streams();
}

template <typename Real>
void GridPasses<Real>::backward_columns(size_t plane, const RowSet& rows, Worker& worker) {
  const size_t count = grid_.shape()[1];
  if (in_place_ || !rows.has_plane(grid_.slab().first + plane)) return;
  const size_t packs = padded_length_ / kWidth;
  const size_t stride = column_stride_;
  Lines* columns = plane_columns(plane, worker);
  for (const auto& part : transposition_.parts()) {
    const Real* source = scratch_ + part.start + plane * part.plane_stride;
    const auto [own_rows, cells] = part.block;
    if (count == 1) {
      std::copy_n(source, cells.size, reinterpret_cast<Real*>(columns) + cells.first);
      continue;
    }
    for (size_t row = own_rows.first; row < own_rows.end(); ++row, source += part.row_stride)
      gather_packs(source, packs, columns + row, stride);
  }
  for (size_t p = 0; p < packs; ++p) transform_line(1, false, columns + p * stride, worker);
}

template <typename Real>
void GridPasses<Real>::forward_planes(const RowSet& rows, RowReader read) {
  if (grid_.is_line()) {
    Real* line = scratch_;
    std::fill_n(line, padded_length_, Real{0});
    if (rows.has_row(0)) read(0, line);
    auto* work = reinterpret_cast<Real*>(workers_[0].fft_work.data());
    const Real* result = grid_.fft<Real>(2).forward(line, work);
    if (result != line) std::copy_n(result, grid_.row_length(), line);
    return;
  }
  for_plane_groups([&](size_t first, size_t last, Worker& worker) {
    for_bundles(rows, first, last,
                [&](ConstView<size_t> bundle) { forward_rows(bundle, read, worker); });
    for (size_t plane = first; plane < last; ++plane) forward_columns(plane, rows, worker);
  });
  transposition_.to_strips(rows, scratch_);
}

template <typename Real>
void GridPasses<Real>::backward_planes(const RowSet& rows, RowWriter write) {
  if (grid_.is_line()) {
    auto* work = reinterpret_cast<Real*>(workers_[0].fft_work.data());
    if (rows.has_row(0)) write(0, grid_.fft<Real>(2).backward(scratch_, work));
    return;
  }
  transposition_.to_planes(rows, scratch_);
  for_plane_groups([&](size_t first, size_t last, Worker& worker) {
    for (size_t plane = first; plane < last; ++plane) backward_columns(plane, rows, worker);
    for_bundles(rows, first, last,
                [&](ConstView<size_t> bundle) { backward_rows(bundle, write, worker); });
  });
}

// Across planes

template <typename Real>
FilterSums GridPasses<Real>::over_ranks(FilterSums sums) const {
  std::array both{sums.quadratic, sums.squared};
  team_.sum(both);
  return {both[0], both[1]};
}

// The sums are this rank's.
template <typename Real>
FilterSums GridPasses<Real>::for_strips(FunctionRef<FilterSums(const Strip&, Worker&)> body) {
  const size_t padded = transposition_.own().padded_cells;
  const size_t per_row = ceil_div(padded, kStripCells);
  const size_t strips = grid_.mode_block().rows.size * per_row;
  const size_t per_task = strips_per_task(grid_);
  const auto add = [](FilterSums& total, const FilterSums& part) {
    total.quadratic += part.quadratic;
    total.squared += part.squared;
  };
  team_.for_tasks(task_sums_.size(), [&](size_t task, size_t worker) {
    FilterSums sums;
    for (size_t strip = task * per_task; strip < std::min(strips, (task + 1) * per_task); ++strip) {
      const size_t first_cell = strip % per_row * kStripCells;
      const size_t packs = std::min(kStripCells, padded - first_cell) / kWidth;
      add(sums, body({strip / per_row, first_cell, packs}, workers_[worker]));
    }
    task_sums_[task] = sums;
  });
  FilterSums total;
  for (const FilterSums& sums : task_sums_) add(total, sums);
  return total;
}

template <typename Real>
void GridPasses<Real>::gather_strip(const Strip& strip, const RowSet& rows, Worker& worker) {
  const size_t planes = grid_.shape()[0];
  const size_t packs = strip.packs;
  const size_t stride = line_stride_;
  const Real* source = scratch_ + strip.row * row_stride_ + strip.first_cell;
  Lines* lines = worker.lines.data();
  for (size_t plane = 0; plane < planes; ++plane, source += plane_stride_) {
    if (plane + kPrefetchDistance < planes && rows.has_plane(plane + kPrefetchDistance)) {
      prefetch_strip(source + kPrefetchDistance * plane_stride_);
    }
    gather_packs(rows.has_plane(plane) ? source : nullptr, packs, lines + plane, stride);
  }
}

template <typename Real>
void GridPasses<Real>::scatter_strip(const Strip& strip, const RowSet& rows, Worker& worker) {
  const size_t planes = grid_.shape()[0];
  const size_t packs = strip.packs;
  const size_t stride = line_stride_;
  Real* target = scratch_ + strip.row * row_stride_ + strip.first_cell;
  const Lines* lines = worker.lines.data();
  for (size_t plane = 0; plane < planes; ++plane, target += plane_stride_) {
    if (rows.has_plane(plane)) scatter_packs(lines + plane, stride, packs, target);
  }
}

// Whole transforms

template <typename Real>
FilterSums GridPasses<Real>::convolve(ConstView<Real> table, const RowSet& inputs, RowReader read,
                                      const RowSet& outputs, RowWriter write,
                                      ConstView<Real> measure) {
  const size_t planes = grid_.shape()[0];
  const size_t table_stride = grid_.table_row(1, 0);
  const Real round_trip = 1 / static_cast<Real>(grid_.whole_size());
  const Real* plane_norms = norms_[0].data();
  forward_planes(inputs, read);
  const FilterSums total = for_strips([&](const Strip& strip, Worker& worker) {
    gather_strip(strip, inputs, worker);
    FilterSums sums;
    for (size_t p = 0; p < strip.packs; ++p) {
      const size_t cell = strip.first_cell + p * kWidth;
      const size_t cells_left = block_length_ - cell;
      const Real* entries = table.data() + grid_.table_row(0, strip.row) + cell;
      const Real* measured = measure.empty() ? nullptr : &measure[entries - table.data()];
      Lines* line = worker.lines.data() + p * line_stride_;
      const Lines* modes =
          planes > 1 ? grid_.fft<Real>(0).forward(line, worker.fft_work.data()) : line;
      const Real* cells = scratch_ + strip.row * row_stride_ + cell;
      const bool starts_line = p * sizeof(Lines) % kLineBytes == 0;
      Lines quadratic{};
      Lines squared{};
      for (size_t plane = 0; plane < planes; ++plane) {
        if (starts_line) {  // the next strip arrives while this one is worked on
          if (inputs.has_plane(plane))
            __builtin_prefetch(cells + plane * plane_stride_ + kStripCells, 0, 2);
          __builtin_prefetch(entries + Grid::frequency(plane) * table_stride + kStripCells, 0, 2);
        }
        const Lines mode = modes[plane];
        const Lines factor = load_part(entries + Grid::frequency(plane) * table_stride, cells_left);
        const Lines filtered = mode * factor;
        const Lines weighted = filtered * plane_norms[plane];
        quadratic += weighted * mode;
        if (measured == nullptr) {
          squared += weighted * filtered;
        } else {
          const Lines other =
              mode * load_part(measured + Grid::frequency(plane) * table_stride, cells_left);
          squared += other * plane_norms[plane] * other;
        }
        line[plane] = filtered * round_trip;
      }
      transform_line(0, false, line, worker);
      const Lines norm = load_pack(&norms_[2][cell]) * norms_[1][strip.row];
      sums.quadratic += sum_lanes(quadratic * norm);
      sums.squared += sum_lanes(squared * norm);
    }
    scatter_strip(strip, outputs, worker);
    return sums;
  });
  backward_planes(outputs, write);
  return over_ranks(total);
}

template class GridPasses<double>;
template class GridPasses<float>;

}  // namespace fieldwright
