#include "base/random.hpp"

#include <algorithm>
#include <cmath>
#include <numbers>
#include <stdexcept>

#include "base/elementary.hpp"
#include "base/simd.hpp"

namespace fieldwright {

namespace {

using std::uint64_t;
__extension__ using Wide = unsigned __int128;
using Words = std::array<uint64_t, 4>;

// Normal numbers are made for this many blocks at a time. Each block gives two pairs.
constexpr size_t kBatch = 64;

// A round waits for its products, so several blocks take their rounds in turn.
constexpr size_t kInterleaved = 2;

template <size_t Count>
std::array<Words, Count> philox(const RandomStream& stream, uint64_t first_block) {
  std::array<Words, Count> states;
  for (size_t i = 0; i < Count; ++i) states[i] = {first_block + i, stream.draw, stream.part, 0};
  std::array<uint64_t, 2> key{stream.seed, static_cast<uint64_t>(stream.purpose)};
#pragma GCC unroll 10
  for (int round = 0; round < 10; ++round) {
    for (Words& state : states) {
      const Wide first = Wide{0xD2E7470EE14C6C93} * state[0];
      const Wide second = Wide{0xCA5A826395121157} * state[2];
      state = {
          static_cast<uint64_t>(second >> 64) ^ state[1] ^ key[0], static_cast<uint64_t>(second),
          static_cast<uint64_t>(first >> 64) ^ state[3] ^ key[1], static_cast<uint64_t>(first)};
    }
    key[0] += 0x9E3779B97F4A7C15;
    key[1] += 0xBB67AE8584CAA73B;
  }
  return states;
}

double to_uniform(uint64_t word) {
  return (static_cast<double>(static_cast<std::int64_t>(word >> 12)) + 0.5) * 0x1p-52;
}

// The cosine and sine of a share of a whole turn. Within an eighth of a turn of the nearest axis,
// these Taylor series are exact to 5e-17.
std::array<Pack, 2> point_on_circle(Pack turns) {
  constexpr double kRounding = 0x1.8p52;
  const Pack quarters = (4 * turns + kRounding) - kRounding;
  const Pack angle = (4 * turns - quarters) * (std::numbers::pi / 2);
  const Pack square = angle * angle;
  Pack cosine = Pack{} + 1;
  Pack sine = cosine;
#pragma GCC unroll 8
  for (int order = 16; order > 0; order -= 2) {
    cosine = 1 - square * (1.0 / (order * (order - 1))) * cosine;
    sine = 1 - square * (1.0 / (order * (order + 1))) * sine;
  }
  sine *= angle;
  const Pack from_half = 2 - quarters;
  const Pack axis_cosine = (from_half < 0 ? -from_half : from_half) - 1;
  const Pack axis_sine = from_half * (1 - axis_cosine * axis_cosine);
  return {axis_cosine * cosine - axis_sine * sine, axis_sine * cosine + axis_cosine * sine};
}

// Box–Muller, in whole packs, so that a value does not depend on its place in the batch.
void write_normals(const RandomStream& stream, size_t first_block, size_t blocks, double* normals) {
  std::array<double, 2 * kBatch> radii;
  std::array<double, 2 * kBatch> turns;
  const size_t pairs = round_up(2 * round_up(blocks, kInterleaved), kLanes);
  for (size_t pair = 0; pair < pairs;) {
    for (const Words& words : philox<kInterleaved>(stream, first_block + pair / 2)) {
      for (size_t word = 0; word < 4; word += 2, ++pair) {
        radii[pair] = to_uniform(words[word]);
        turns[pair] = to_uniform(words[word + 1]);
      }
    }
  }
  log_in_place({radii.data(), pairs});
  std::array<double, 2 * kBatch> sines;
  for (size_t pair = 0; pair < pairs; pair += kLanes) {
    const auto [cosine, sine] = point_on_circle(load_pack(&turns[pair]));
    store_pack(cosine, &turns[pair]);
    store_pack(sine, &sines[pair]);
  }
#pragma omp simd
  for (size_t pair = 0; pair < pairs; ++pair) {
    const double radius = std::sqrt(-2 * radii[pair]);
    normals[2 * pair] = radius * turns[pair];
    normals[2 * pair + 1] = radius * sines[pair];
  }
}

}  // namespace

Words RandomStream::bits(uint64_t block) const { return philox<1>(*this, block)[0]; }

std::array<double, 4> RandomStream::uniform(uint64_t block) const {
  std::array<double, 4> values{};
  std::ranges::transform(bits(block), values.begin(), to_uniform);
  return values;
}

void RandomStream::normal(size_t first, View<double> values) const {
  std::array<double, 4 * kBatch> normals;
  for (size_t done = 0; done < values.size();) {
    const size_t skipped = (first + done) % 4;
    const size_t count = std::min(values.size() - done, normals.size() - skipped);
    write_normals(*this, (first + done) / 4, ceil_div(skipped + count, 4), normals.data());
    std::copy_n(&normals[skipped], count, &values[done]);
    done += count;
  }
}

void RandomStream::normal(const Team& team, const Layout& layout, View<double> values) const {
  if (layout.size() != values.size()) throw std::logic_error("a vector does not fit its layout");
  team.for_blocks(values.size(), [&](size_t begin, size_t end) {
    auto run = std::ranges::upper_bound(layout.runs, begin, {}, &Layout::Run::first) - 1;
    for (; begin < end; ++run) {
      const size_t count = std::min(end, run->first + run->length) - begin;
      normal(run->place + (begin - run->first), values.subspan(begin, count));
      begin += count;
    }
  });
}

void RandomStream::normal(const Team& team, View<double> values) const {
  if (team.is_distributed()) throw std::logic_error("a distributed draw needs its layout");
  normal(team, Layout::on_all_ranks(values.size()), values);
}

}  // namespace fieldwright
