// How a grid's cells and modes are shared out over ranks.
#include <algorithm>

#include "base/buffer.hpp"
#include "base/errors.hpp"
#include "base/ranks.hpp"
#include "spaces/grid.hpp"

namespace fieldwright {

void Grid::share_out(size_t first_length, size_t own_length) {
  const Team all = team();
  slabs_ = {{0, shape_[0]}};
  if (all.is_distributed()) {
    require(!is_line(),
            "A grid of one dimension cannot be distributed. Solve it on one machine, and share "
            "out its draws or chains.");
    slabs_ = Partition::of_sizes(all, own_length);
    require(slabs_.whole() == first_length,
            "The ranks' slabs must add up to the grid's first axis.");
    // A first axis of one cell was dropped, so its rank has all planes.
    for (size_t& bound : slabs_.bounds) bound *= shape_[0] / first_length;
  }
  slab_ = slabs_[all.rank()];
  block_ = mode_block(all.rank());
  row_frequencies_ = frequencies(block_.rows);
  field_size_ = row_count() * row_length();
  mode_count_ = shape_[0] * block_.size();
  if (!all.is_distributed()) return;
  whole_size_ = shape_[0] * shape_[1] * shape_[2];
  first_cell_ = slab_.first * shape_[1] * shape_[2];
}

// Blocks start at odd positions, which are cosines. So the first rank always has the zero mode.
ModeBlock Grid::mode_block(size_t rank) const {
  const size_t ranks = team().rank_count();
  const size_t length = shape_[1] > 1 ? shape_[1] : shape_[2];
  const auto bound = [&](size_t number) {
    return number == 0 ? 0 : std::min((number * length / ranks) | 1, length);
  };
  const Share own{bound(rank), bound(rank + 1) - bound(rank)};
  return shape_[1] > 1 ? ModeBlock{own, {0, shape_[2]}} : ModeBlock{{0, 1}, own};
}

// Packed modes go strip by strip, and within a strip plane by plane. A block's strips start at its
// own first cell, so with two axes each may reach into two strips of the whole grid.
Layout Grid::layout_of(size_t rank, bool packed) const {
  const auto [planes, rows, length] = shape_;
  const ModeBlock block = mode_block(rank);
  Layout layout{{}, whole_size()};
  const auto add = [&](size_t place, size_t count) {
    if (!layout.runs.empty() && layout.runs.back().place + layout.runs.back().length == place) {
      layout.runs.back().length += count;
    } else if (count > 0) {
      layout.runs.push_back({layout.size(), place, count});
    }
  };
  if (!packed) {
    for (size_t plane = 0; plane < planes; ++plane)
      add((plane * rows + block.rows.first) * length + block.cells.first, block.size());
  } else if (block.cells.size == length) {
    add(block.rows.first * length * planes, block.size() * planes);
  } else {
    for (size_t first = block.cells.first; first < block.cells.end(); first += kStripCells) {
      const size_t end = std::min(first + kStripCells, block.cells.end());
      for (size_t plane = 0; plane < planes; ++plane) {
        for (size_t cell = first; cell < end;) {
          const size_t strip = cell / kStripCells * kStripCells;
          const size_t width = std::min(kStripCells, length - strip);
          const size_t count = std::min(end, strip + width) - cell;
          add(strip * planes + plane * width + cell - strip, count);
          cell += count;
        }
      }
    }
  }
  return layout;
}

void Grid::move_modes(bool packed, bool to_slab, ConstView<double> input,
                      View<double> output) const {
  const Team all = team();
  require(input.size() == (to_slab ? mode_count_ : field_size_) &&
              output.size() == (to_slab ? field_size_ : mode_count_),
          "each mode needs one value");
  if (!all.is_distributed()) return Space::modes_to_slab(packed, input, output);

  // Calls body(other rank, first index here, length) for the pieces of this rank's modes, or of its
  // slab. Both ends of a message list its pieces in the order of the rank that has them as modes.
  const size_t plane_size = shape_[1] * shape_[2];
  const auto for_pieces = [&](bool of_modes, const auto& body) {
    Layout layout = layout_of(all.rank(), packed);
    for (size_t other = 0; other < all.rank_count(); ++other) {
      if (!of_modes) layout = layout_of(other, packed);
      const Share slab = slabs_[of_modes ? other : all.rank()];
      for (const Layout::Run& run : layout.runs) {
        const size_t begin = std::max(run.place, slab.first * plane_size);
        const size_t end = std::min(run.place + run.length, slab.end() * plane_size);
        if (begin < end)
          body(other, of_modes ? run.first + begin - run.place : begin - first_cell_, end - begin);
      }
    }
  };
  Buffer outgoing(input.size());
  Buffer incoming(output.size());
  std::vector<size_t> sent(all.rank_count(), 0);
  std::vector<size_t> received = sent;
  double* next = outgoing.data();
  for_pieces(to_slab, [&](size_t other, size_t first, size_t count) {
    next = std::copy_n(&input[first], count, next);
    sent[other] += count * sizeof(double);
  });
  for_pieces(!to_slab, [&](size_t other, size_t, size_t count) {
    received[other] += count * sizeof(double);
  });
  all.ranks()->exchange(std::as_bytes(ConstView<double>(outgoing)), sent,
                        std::as_writable_bytes(View<double>(incoming)), received);
  next = incoming.data();
  for_pieces(!to_slab, [&](size_t, size_t first, size_t count) {
    std::copy_n(next, count, &output[first]);
    next += count;
  });
}

void Grid::modes_to_slab(bool packed, ConstView<double> modes, View<double> slab) const {
  move_modes(packed, true, modes, slab);
}

void Grid::slab_to_modes(bool packed, ConstView<double> slab, View<double> modes) const {
  move_modes(packed, false, slab, modes);
}

}  // namespace fieldwright
