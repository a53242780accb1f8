#include "responses/parallel_beam.hpp"

#include <algorithm>
#include <bit>
#include <cmath>
#include <cstdint>
#include <limits>
#include <type_traits>
#include <utility>
#include <vector>

#include "base/buffer.hpp"
#include "base/errors.hpp"
#include "base/simd.hpp"

namespace fieldwright {

namespace {

// A task sums into this many lines, this many places at a time: they stay in the second-level
// cache.
constexpr size_t kTargets = 16;
constexpr size_t kSpan = 64;
// So many lines are read for so many places: that part of them stays in the first-level cache.
constexpr size_t kSources = 8;
constexpr size_t kPlaces = 8;
// Offsets into kSources lines have 32 bits.
constexpr size_t kLongestLine = size_t{1} << 22;

// As many of Width slices as one instruction takes.
template <size_t Width>
using Lanes = std::conditional_t<Width == 1, double, Pack>;

template <size_t Width>
Lanes<Width> load(const double* source) {
  Lanes<Width> values;
  std::memcpy(&values, source, sizeof(values));
  return values;
}

template <size_t Width>
void store(Lanes<Width> values, double* target) {
  std::memcpy(target, &values, sizeof(values));
}

// Lines of cells or of detectors. Each place holds its values in Width slices side by side, so that
// the slices share the weights. Zeros at both ends stand for all that is outside.
template <size_t Width>
class Lines {
 public:
  Lines(size_t count, size_t length)
      : count_(count),
        length_(length),
        pitch_(((length + 2 * kMargin + 1) | 1) *
               Width),  // odd, to spread the lines over the cache
        values_(count * pitch_) {
    std::ranges::fill(values_, 0);
  }

  size_t count() const { return count_; }
  size_t length() const { return length_; }
  size_t pitch() const { return pitch_; }
  double* at(size_t line, size_t place) {
    return &values_[line * pitch_ + (place + kMargin) * Width];
  }
  // From the last zero before the line.
  const double* padded(size_t line) const {
    return &values_[line * pitch_ + (kMargin - 1) * Width];
  }

 private:
  // A single slice is read and written in whole packs, which reach beyond a line's ends.
  static constexpr size_t kMargin = Width == 1 ? 4 * kLanes : 1;

  size_t count_;
  size_t length_;
  size_t pitch_;
  Buffer values_;
};

// Place i of a target line lies at start + i × step on a source line. A source at distance d from
// there has the weight height - d × slope, if that is positive.
struct Track {
  double start;
  double step;
  double inverse_step;
  double height;
  double slope;
};

struct Projection {
  size_t angle;  // its index in the data
  double tilt;
  // Of the image's line 0. With each further line, a track's start moves by its shift.
  Track ray;
  double ray_shift;
  Track shadow;
  double shadow_shift;
};

// The cell at (line, place) is seen at detector origin + line × across + place × along.
Projection make_projection(size_t angle, double tilt, double origin, double across, double along,
                           double cell_size) {
  const double path = cell_size / std::abs(along);
  return {angle,
          tilt,
          {-origin / along, 1 / along, along, path, path},
          -across / along,
          {origin, along, 1 / along, path, path / std::abs(along)},
          across};
}

Track shifted(Track track, size_t line, double shift) {
  track.start += static_cast<double>(line) * shift;
  return track;
}

// Of one target line on kSources neighbouring source lines, with places counted from the padding.
struct Tracks {
  std::array<double, kSources> start{};
  std::array<double, kSources> step{};
  std::array<double, kSources> height{};
  std::array<double, kSources> slope{};
  std::array<std::int32_t, kSources> line{};  // its offset from the first
  // Only the target's places between these meet a source.
  double first = std::numeric_limits<double>::infinity();
  double last = -std::numeric_limits<double>::infinity();

  void set(size_t source, const Track& track, size_t pitch, double end) {
    start[source] = track.start + 1;
    step[source] = track.step;
    height[source] = track.height;
    slope[source] = track.slope;
    line[source] = static_cast<std::int32_t>(source * pitch);
    const double enter = -start[source] * track.inverse_step;
    const double leave = enter + end * track.inverse_step;
    first = std::min({first, enter, leave});
    last = std::max({last, enter, leave});
  }
};

// What one place of a target takes from each source: two neighbouring values.
struct Taps {
  std::array<double, kSources> low;
  std::array<double, kSources> high;
  std::array<std::int32_t, kSources> offset;
};

template <size_t Width>
void find_taps(const Tracks& tracks, double place, double end, std::array<Taps, kPlaces>& found) {
  using Offsets = std::int32_t __attribute__((vector_size(kLanes * sizeof(std::int32_t))));
  const Pack zero{};
  for (size_t source = 0; source < kSources; source += kLanes) {
    const Pack start = load_pack(&tracks.start[source]);
    const Pack step = load_pack(&tracks.step[source]);
    const Pack height = load_pack(&tracks.height[source]);
    const Pack slope = load_pack(&tracks.slope[source]);
    Offsets line;
    std::memcpy(&line, &tracks.line[source], sizeof(line));
    Pack places = zero + place;
    for (Taps& taps : found) {
      Pack at = start + places * step;
      places += 1;
      at = at > zero ? at : zero;
      at = at < end ? at : zero + end;
      const auto below = __builtin_convertvector(at, Offsets);
      const Pack fall = (at - __builtin_convertvector(below, Pack)) * slope;
      const Pack low = height - fall;
      const Pack high = (height - slope) + fall;
      store_pack(low > zero ? low : zero, &taps.low[source]);
      store_pack(high > zero ? high : zero, &taps.high[source]);
      const Offsets offset = line + below * static_cast<std::int32_t>(Width);
      std::memcpy(&taps.offset[source], &offset, sizeof(offset));
    }
  }
}

template <size_t Width>
void add_taps(const double* sources, const Taps& taps, double* target) {
  constexpr size_t kStep = kLanes;
  // Two sums for each, so that the additions do not wait for one another.
  std::array<Lanes<Width>, Width / kStep> low{};
  std::array<Lanes<Width>, Width / kStep> high{};
#pragma GCC unroll 8
  for (size_t source = 0; source < kSources; ++source) {
    const double* values = sources + taps.offset[source];
#pragma GCC unroll 4
    for (size_t i = 0; i < low.size(); ++i) {
      low[i] += taps.low[source] * load<Width>(values + i * kStep);
      high[i] += taps.high[source] * load<Width>(values + Width + i * kStep);
    }
  }
#pragma GCC unroll 4
  for (size_t i = 0; i < low.size(); ++i) {
    store<Width>(load<Width>(target + i * kStep) + low[i] + high[i], target + i * kStep);
  }
}

// Sets the target lines of one task to their sums over all sources. Projection and its adjoint are
// both this, so neither scatters, and no sum depends on the threads.
template <size_t Width, typename TrackOf>
void gather(const Lines<Width>& sources, const TrackOf& track_of, size_t task,
            Lines<Width>& targets) {
  const size_t first_line = task * kTargets;
  const size_t lines = std::min(kTargets, targets.count() - first_line);
  const auto end = static_cast<double>(sources.length() + 1);
  std::array<Tracks, kTargets> tracks;
  std::array<Taps, kPlaces> taps;
  for (size_t begin = 0; begin < targets.length(); begin += kSpan) {
    const size_t stop = std::min(targets.length(), begin + kSpan);
    for (size_t line = 0; line < lines; ++line) {
      std::fill_n(targets.at(first_line + line, begin), (stop - begin) * Width, 0.0);
    }
    for (size_t first = 0; first < sources.count(); first += kSources) {
      for (size_t line = 0; line < lines; ++line) {
        tracks[line] = {};
        for (size_t source = 0; source < std::min(kSources, sources.count() - first); ++source) {
          tracks[line].set(source, track_of(first_line + line, first + source), sources.pitch(),
                           end);
        }
      }
      const double* values = sources.padded(first);
      for (size_t place = begin; place < stop; place += kPlaces) {
        const auto from = static_cast<double>(place);
        const size_t count = std::min(kPlaces, stop - place);
        for (size_t line = 0; line < lines; ++line) {
          if (from > tracks[line].last || from + kPlaces < tracks[line].first) continue;
          find_taps<Width>(tracks[line], from, end, taps);
          double* target = targets.at(first_line + line, place);
          for (size_t i = 0; i < count; ++i) add_taps<Width>(values, taps[i], target + i * Width);
        }
      }
    }
  }
}

using Places = std::int64_t __attribute__((vector_size(sizeof(Pack))));

// The values at these places, modulo 2 kLanes.
Pack pick(const double* window, Places places) {
#if defined(__clang__)
  Pack values{};
  for (size_t lane = 0; lane < kLanes; ++lane) values[lane] = window[places[lane] % (2 * kLanes)];
  return values;
#else
  return __builtin_shuffle(load_pack(window), load_pack(window + kLanes), places);
#endif
}

// Adds a line of a single slice to a target, with a place of that in each lane. A step is at most
// √2, so their sources lie within two packs.
void add_line(const double* padded, size_t length, const Track& track, size_t places,
              double* target) {
  const double enter = (-1 - track.start) * track.inverse_step;
  const double leave = enter + static_cast<double>(length + 1) * track.inverse_step;
  const auto within = [=](double place) {
    return static_cast<size_t>(std::clamp(place, 0.0, static_cast<double>(places)));
  };
  const size_t first = within(std::min(enter, leave) + 1);
  const size_t stop = within(std::max(enter, leave) + 1);
  // Positions count from far enough before the line to be positive.
  constexpr size_t kLead = 2 * kLanes;
  const double* origin = padded - kLead;
  const double lowest = std::min(track.step, 0.0) * (kLanes - 1);
  Pack offsets{};
  for (size_t lane = 0; lane < kLanes; ++lane)
    offsets[lane] = static_cast<double>(lane) * track.step - lowest;
  const double start = track.start + 1 + kLead + lowest;
  const double step = track.step;
  const double height = track.height;
  const double slope = track.slope;
  // Added to a small number, this leaves its nearest integer in the lowest bits.
  constexpr double kRounder = 0x1.8p52;
  const Pack zero{};
  auto place = static_cast<double>(first);
  for (size_t i = first; i < stop; i += kLanes, place += kLanes) {
    const double least = start + place * step;
    const auto base = static_cast<std::int64_t>(least);
    const Pack at = offsets + (least - static_cast<double>(base));
    const Pack rounded = (at - 0.5) + kRounder;
    const Places below = std::bit_cast<Places>(rounded) & std::int64_t{2 * kLanes - 1};
    const Pack fall = (at - (rounded - kRounder)) * slope;
    const Pack low = height - fall;
    const Pack high = (height - slope) + fall;
    store_pack(load_pack(target + i) + (low > zero ? low : zero) * pick(origin + base, below) +
                   (high > zero ? high : zero) * pick(origin + base, below + 1),
               target + i);
  }
}

template <typename TrackOf>
void gather(const Lines<1>& sources, const TrackOf& track_of, size_t task, Lines<1>& targets) {
  const size_t first = task * kTargets;
  const size_t stop = std::min(first + kTargets, targets.count());
  const size_t places = targets.length();
  for (size_t line = first; line < stop; ++line) std::fill_n(targets.at(line, 0), places, 0.0);
  for (size_t group = 0; group < sources.count(); group += kSources / 2) {
    for (size_t line = first; line < stop; ++line) {
      for (size_t source = group; source < std::min(group + kSources / 2, sources.count());
           ++source)
        add_line(sources.padded(source), sources.length(), track_of(line, source), places,
                 targets.at(line, 0));
    }
  }
  for (size_t line = first; line < stop; ++line) std::fill_n(targets.at(line, places), kLanes, 0.0);
}

// The slices that are projected together, in the caller's array.
template <typename Value>
struct Slab {
  Value* values;
  size_t slices;
  size_t rows;
  size_t columns;

  Value* at(size_t slice, size_t row, size_t column) const {
    return values + (slice * rows + row) * columns + column;
  }
};

// A few rows at a time, so that a transposed copy uses whole cache lines too.
template <typename Body>
void for_cells(const Team& team, size_t rows, size_t columns, const Body& body) {
  team.for_size(rows * columns).for_tasks(ceil_div(rows, kPlaces), [&](size_t task, size_t) {
    const size_t stop = std::min(rows, (task + 1) * kPlaces);
    for (size_t column = 0; column < columns; ++column) {
      for (size_t row = task * kPlaces; row < stop; ++row) body(row, column);
    }
  });
}

// Calls put(row, column, slice, values) with the values of neighbouring slices, zero past the last.
template <size_t Width, typename Put>
void interleave(const Team& team, const Slab<const double>& slab, const Put& put) {
  if constexpr (Width == 1) {
    for_cells(team, slab.rows, slab.columns,
              [&](size_t row, size_t column) { put(row, column, 0, *slab.at(0, row, column)); });
  } else {
    team.for_size(slab.rows * slab.columns * Width).for_tasks(slab.rows, [&](size_t row, size_t) {
      for (size_t column = 0; column < slab.columns; column += kLanes) {
        const size_t count = std::min(kLanes, slab.columns - column);
        for (size_t slice = 0; slice < Width; slice += kLanes) {
          Tile tile{};
          for (size_t i = 0; i < kLanes && slice + i < slab.slices; ++i) {
            tile[i] = load_part(slab.at(slice + i, row, column), count);
          }
          transpose(tile);
          for (size_t i = 0; i < count; ++i) put(row, column + i, slice, tile[i]);
        }
      }
    });
  }
}

// The reverse, from get(row, column, slice).
template <size_t Width, typename Get>
void separate(const Team& team, const Get& get, const Slab<double>& slab) {
  if constexpr (Width == 1) {
    for_cells(team, slab.rows, slab.columns,
              [&](size_t row, size_t column) { *slab.at(0, row, column) = get(row, column, 0); });
  } else {
    team.for_size(slab.rows * slab.columns * Width).for_tasks(slab.rows, [&](size_t row, size_t) {
      for (size_t column = 0; column < slab.columns; column += kLanes) {
        const size_t count = std::min(kLanes, slab.columns - column);
        for (size_t slice = 0; slice < slab.slices; slice += kLanes) {
          Tile tile{};
          for (size_t i = 0; i < count; ++i) tile[i] = get(row, column + i, slice);
          transpose(tile);
          for (size_t i = 0; i < kLanes && slice + i < slab.slices; ++i) {
            store_part(tile[i], slab.at(slice + i, row, column), count);
          }
        }
      }
    });
  }
}

// The projections whose rays step through the rows (axis 0) or the columns (axis 1), with
// neighbouring angles together, since those read the same cells.
std::vector<Projection> projections_across(size_t axis, const BeamGeometry& geometry,
                                           ConstView<double> angles) {
  std::vector<Projection> found;
  for (size_t angle = 0; angle < angles.size(); ++angle) {
    const std::array<double, 2> rate{-std::sin(angles[angle]), std::cos(angles[angle])};
    if ((std::abs(rate[0]) > std::abs(rate[1])) != (axis == 1)) continue;
    const double origin =
        geometry.axis - geometry.centre[0] * rate[0] - geometry.centre[1] * rate[1];
    found.push_back(make_projection(angle, std::atan2(rate[0], rate[1]), origin, rate[axis],
                                    rate[1 - axis], geometry.cell_size));
  }
  std::ranges::sort(found, {},
                    [](const Projection& each) { return std::pair(each.tilt, each.angle); });
  return found;
}

template <size_t Width>
class ParallelBeam final : public Operator {
 public:
  ParallelBeam(const BeamGeometry& geometry, ConstView<double> angles)
      : Operator(geometry.slices * geometry.detectors * angles.size(),
                 geometry.slices * geometry.shape[0] * geometry.shape[1]),
        geometry_(geometry),
        families_{Family(0, geometry, angles), Family(1, geometry, angles)},
        profiles_(angles.size()) {
    for (Family& family : families_) {
      for (size_t line = 0; line < family.projections.size(); ++line) {
        profiles_[family.projections[line].angle] = family.sinogram.at(line, 0);
      }
    }
  }

  void apply(const Team& team, ConstView<double> input, View<double> output) const override {
    for (size_t first = 0; first < geometry_.slices; first += Width) {
      interleave<Width>(team, image(input.data(), first),
                        [&](size_t row, size_t column, size_t slice, Lanes<Width> values) {
                          store<Width>(values, families_[0].image.at(row, column) + slice);
                          store<Width>(values, families_[1].image.at(column, row) + slice);
                        });
      for_targets(team, &Family::sinogram, [](Family& family, size_t task) {
        const auto ray = [all = family.projections.data()](size_t angle, size_t line) {
          return shifted(all[angle].ray, line, all[angle].ray_shift);
        };
        gather(family.image, ray, task, family.sinogram);
      });
      const auto measured = [&](size_t detector, size_t angle, size_t slice) {
        return load<Width>(profiles_[angle] + detector * Width + slice);
      };
      separate<Width>(team, measured, sinogram(output.data(), first));
    }
  }

  void apply_adjoint(const Team& team, ConstView<double> input,
                     View<double> output) const override {
    for (size_t first = 0; first < geometry_.slices; first += Width) {
      interleave<Width>(team, sinogram(input.data(), first),
                        [&](size_t detector, size_t angle, size_t slice, Lanes<Width> values) {
                          store<Width>(values, profiles_[angle] + detector * Width + slice);
                        });
      for_targets(team, &Family::image, [](Family& family, size_t task) {
        const auto shadow = [all = family.projections.data()](size_t line, size_t angle) {
          return shifted(all[angle].shadow, line, all[angle].shadow_shift);
        };
        gather(family.sinogram, shadow, task, family.image);
      });
      const auto both = [&](size_t row, size_t column, size_t slice) {
        return load<Width>(families_[0].image.at(row, column) + slice) +
               load<Width>(families_[1].image.at(column, row) + slice);
      };
      separate<Width>(team, both, image(output.data(), first));
    }
  }

 private:
  // The projections across one axis, and the image as lines along the other.
  struct Family {
    Family(size_t axis, const BeamGeometry& geometry, ConstView<double> angles)
        : projections(projections_across(axis, geometry, angles)),
          image(geometry.shape[axis], geometry.shape[1 - axis]),
          sinogram(projections.size(), geometry.detectors) {}

    std::vector<Projection> projections;
    Lines<Width> image;
    Lines<Width> sinogram;
  };

  template <typename Value>
  Slab<Value> slab(Value* stack, size_t first, size_t rows, size_t columns) const {
    return {stack + first * rows * columns, std::min(Width, geometry_.slices - first), rows,
            columns};
  }

  template <typename Value>
  Slab<Value> image(Value* stack, size_t first) const {
    return slab(stack, first, geometry_.shape[0], geometry_.shape[1]);
  }

  template <typename Value>
  Slab<Value> sinogram(Value* stack, size_t first) const {
    return slab(stack, first, geometry_.detectors, profiles_.size());
  }

  void for_targets(const Team& team, Lines<Width> Family::* targets,
                   FunctionRef<void(Family&, size_t task)> body) const {
    const size_t first = ceil_div((families_[0].*targets).count(), kTargets);
    const size_t second = ceil_div((families_[1].*targets).count(), kTargets);
    team.for_size(geometry_.shape[0] * geometry_.shape[1] * profiles_.size())
        .for_tasks(first + second, [&](size_t task, size_t) {
          body(families_[task < first ? 0 : 1], task < first ? task : task - first);
        });
  }

  BeamGeometry geometry_;
  mutable std::array<Family, 2> families_;
  std::vector<double*> profiles_;  // for each angle, its line in a family's sinogram
};

}  // namespace

std::unique_ptr<Operator> make_parallel_beam(const BeamGeometry& geometry,
                                             ConstView<double> angles) {
  require(std::ranges::all_of(angles, [](double angle) { return std::isfinite(angle); }) &&
              std::isfinite(geometry.centre[0] + geometry.centre[1] + geometry.axis),
          "the angles and the axis of rotation must be finite");
  require(std::max({geometry.shape[0], geometry.shape[1], geometry.detectors}) <= kLongestLine,
          "a slice or the detector is too long; use fewer than 4 million cells along each");
  // Few slices would leave most lanes idle.
  if (geometry.slices <= kLanes / 2) return std::make_unique<ParallelBeam<1>>(geometry, angles);
  if (geometry.slices <= 2 * kLanes)
    return std::make_unique<ParallelBeam<kLanes>>(geometry, angles);
  return std::make_unique<ParallelBeam<4 * kLanes>>(geometry, angles);
}

}  // namespace fieldwright
