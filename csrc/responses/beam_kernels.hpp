// The vectorised sums along rays, of which ParallelBeam and its adjoint are made.
#pragma once

#include <algorithm>
#include <array>
#include <bit>
#include <cmath>
#include <cstdint>
#include <limits>
#include <type_traits>

#include "base/buffer.hpp"
#include "base/simd.hpp"

namespace fieldwright::beam_kernels {

// A task sums into this many lines, this many places at a time: they stay in the second-level
// cache.
inline constexpr size_t kTargets = 16;
inline constexpr size_t kSpan = 64;
// So many lines are read for so many places: that part of them stays in the first-level cache.
inline constexpr size_t kSources = 8;
inline constexpr size_t kPlaces = 8;
// Offsets into kSources lines have 32 bits.
inline constexpr size_t kLongestLine = size_t{1} << 22;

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
inline Projection make_projection(size_t angle, double tilt, double origin, double across,
                                  double along, double cell_size) {
  const double path = cell_size / std::abs(along);
  return {angle,
          tilt,
          {-origin / along, 1 / along, along, path, path},
          -across / along,
          {origin, along, 1 / along, path, path / std::abs(along)},
          across};
}

inline Track shifted(Track track, size_t line, double shift) {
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
inline Pack pick(const double* window, Places places) {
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
inline void add_line(const double* padded, size_t length, const Track& track, size_t places,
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

}  // namespace fieldwright::beam_kernels
