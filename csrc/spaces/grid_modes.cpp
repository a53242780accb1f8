// The transforms of a grid that start or end at its modes.
#include <algorithm>
#include <cmath>

#include "spaces/grid_passes.hpp"

namespace fieldwright {

namespace {

template <typename Real>
PackOf<Real> sqrt_lanes(PackOf<Real> pack) {
  for (size_t lane = 0; lane < kLanesOf<Real>; ++lane) pack[lane] = std::sqrt(pack[lane]);
  return pack;
}

}  // namespace

// Calls body(pack in the strip, plane, index of its first mode, modes left in the row, the
// table's entries, the factor that makes the transform orthogonal), and prefetches from `soon`.
template <typename Real>
template <typename Body>
void GridPasses<Real>::for_strip_modes(const Strip& strip, ConstView<Real> table, bool over_norm,
                                       bool packed, const Real* soon, const Body& body) const {
  const size_t planes = grid_.shape()[0];
  const size_t rows = grid_.mode_block().rows.size;
  const size_t length = block_length_;
  std::array<Lines, kStripPacks> factors{};
  for (size_t p = 0; p < strip.packs; ++p) {
    const Lines root = sqrt_lanes<Real>(load_pack(&norms_[2][strip.first_cell + p * kWidth]) *
                                        norms_[1][strip.row]);
    factors[p] = over_norm ? 1 / (root * static_cast<Real>(grid_.whole_size())) : root;
  }
  const size_t start = (strip.row * length + strip.first_cell) * (packed ? planes : 1);
  const size_t stride = packed ? std::min(kStripCells, length - strip.first_cell) : rows * length;
  for (size_t plane = 0; plane < planes; ++plane) {
    const size_t first_mode = start + plane * stride;
    const size_t first_entry = grid_.table_row(plane, strip.row) + strip.first_cell;
    if (plane + kPrefetchDistance < planes) {
      prefetch_strip(soon + first_mode + kPrefetchDistance * stride);
      if (!table.empty() && plane % 2 == 0) {
        prefetch_strip(&table[grid_.table_row(plane + kPrefetchDistance, strip.row)] +
                       strip.first_cell);
      }
    }
    // On the way in this strip is about to be written; on the way out the next one is to be read.
    const Real* cells = &scratch_[plane * plane_stride_ + strip.row * row_stride_];
    prefetch_strip<2>(cells + strip.first_cell + (over_norm ? 0 : kStripCells));
    const Real root = std::sqrt(norms_[0][plane]);
    const Real plane_factor = over_norm ? 1 / root : root;
    for (size_t p = 0; p < strip.packs; ++p) {
      const size_t left = length - strip.first_cell - p * kWidth;
      const Lines entries =
          table.empty() ? Lines{} + 1 : load_part(&table[first_entry + p * kWidth], left);
      body(p, plane, first_mode + p * kWidth, left, entries, factors[p] * plane_factor);
    }
  }
}

template <typename Real>
double GridPasses<Real>::strips_from_modes(ConstView<Real> table, ConstView<Real> modes,
                                           bool packed, const RowSet& rows) {
  const auto pass = [&](const Strip& strip, Worker& worker) {
    Lines squares{};
    for_strip_modes(
        strip, table, true, packed, modes.data(),
        [&, lines = worker.lines.data(), stride = line_stride_](
            size_t p, size_t plane, size_t mode, size_t left, Lines entries, Lines norm) {
          const Lines scaled = load_part(&modes[mode], left) * entries;
          squares += scaled * scaled;
          lines[p * stride + plane] = scaled * norm;
        });
    for (size_t p = 0; p < strip.packs; ++p) {
      transform_line(0, false, worker.lines.data() + p * line_stride_, worker);
    }
    scatter_strip(strip, rows, worker);
    return FilterSums{.squared = sum_lanes(squares)};
  };
  return for_strips(pass).squared;
}

template <typename Real>
double GridPasses<Real>::strips_to_modes(const RoundTripOf<Real>& trip, const RowSet& rows) {
  const auto pass = [&](const Strip& strip, Worker& worker) {
    gather_strip(strip, rows, worker);
    for (size_t p = 0; p < strip.packs; ++p) {
      transform_line(0, true, worker.lines.data() + p * line_stride_, worker);
    }
    Lines products{};
    for_strip_modes(
        strip, trip.table_out, false, trip.packed,
        trip.input.empty() ? trip.output.data() : trip.input.data(),
        [&products, trip, lines = worker.lines.data(), stride = line_stride_](
            size_t p, size_t plane, size_t mode, size_t left, Lines entries, Lines norm) {
          const Lines input = trip.input.empty() ? Lines{} : load_part(&trip.input[mode], left);
          const Lines output = trip.identity * input + lines[p * stride + plane] * norm * entries;
          products += input * output;
          const Lines earlier = trip.adds ? load_part(&trip.output[mode], left) : Lines{};
          store_part(trip.adds ? earlier + output : output, &trip.output[mode], left);
        });
    return FilterSums{.quadratic = sum_lanes(products)};
  };
  return for_strips(pass).quadratic;
}

template <typename Real>
void GridPasses<Real>::adjoint(ConstView<Real> field, const RowSet& all_rows, View<Real> modes) {
  const size_t length = grid_.row_length();
  forward_planes(all_rows, [&](size_t row, Real* values) {
    std::copy_n(field.data() + row * length, length, values);
  });
  strips_to_modes({{}, {}, {}, 0, modes, false}, all_rows);
}

template <typename Real>
void GridPasses<Real>::synthesize(ConstView<Real> modes, const RowSet& all_rows, View<Real> field) {
  const size_t length = grid_.row_length();
  strips_from_modes({}, modes, false, all_rows);
  backward_planes(all_rows, [&](size_t row, const Real* values) {
    std::copy_n(values, length, field.data() + row * length);
  });
}

template <typename Real>
FilterSums GridPasses<Real>::round_trip(const RoundTripOf<Real>& trip, const RowSet& rows,
                                        RowReader change) {
  const double squared = strips_from_modes(trip.table_in, trip.input, trip.packed, rows);
  transposition_.to_planes(rows, scratch_);
  for_plane_groups([&](size_t first, size_t last, Worker& worker) {
    for (size_t plane = first; plane < last; ++plane) backward_columns(plane, rows, worker);
    for_bundles(rows, first, last, [&](ConstView<size_t> bundle) {
      // The rows stay in the worker's buffer, where the forward step looks for them.
      backward_rows(bundle, [](size_t, const Real*) {}, worker);
      forward_rows(bundle, change, worker);
    });
    for (size_t plane = first; plane < last; ++plane) forward_columns(plane, rows, worker);
  });
  transposition_.to_strips(rows, scratch_);
  return over_ranks({strips_to_modes(trip, rows), squared});
}

template void GridPasses<double>::adjoint(ConstView<double>, const RowSet&, View<double>);
template void GridPasses<double>::synthesize(ConstView<double>, const RowSet&, View<double>);
template FilterSums GridPasses<double>::round_trip(const RoundTrip&, const RowSet&, RowReader);
template FilterSums GridPasses<float>::round_trip(const RoundTripOf<float>&, const RowSet&,
                                                  RowReader);

}  // namespace fieldwright
