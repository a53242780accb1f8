#include "base/random.hpp"

#include <algorithm>
#include <cmath>
#include <numbers>

namespace fieldwright {

namespace {

using std::uint64_t;
__extension__ using Wide = unsigned __int128;

}  // namespace

std::array<uint64_t, 4> RandomStream::bits(uint64_t block) const {
  std::array<uint64_t, 4> state{block, draw, part, 0};
  std::array<uint64_t, 2> key{seed, static_cast<uint64_t>(purpose)};
  for (int round = 0; round < 10; ++round) {
    const Wide first = Wide{0xD2E7470EE14C6C93} * state[0];
    const Wide second = Wide{0xCA5A826395121157} * state[2];
    state = {static_cast<uint64_t>(second >> 64) ^ state[1] ^ key[0], static_cast<uint64_t>(second),
             static_cast<uint64_t>(first >> 64) ^ state[3] ^ key[1], static_cast<uint64_t>(first)};
    key[0] += 0x9E3779B97F4A7C15;
    key[1] += 0xBB67AE8584CAA73B;
  }
  return state;
}

std::array<double, 4> RandomStream::uniform(uint64_t block) const {
  std::array<double, 4> values{};
  std::ranges::transform(bits(block), values.begin(), [](uint64_t word) {
    return (static_cast<double>(word >> 12) + 0.5) * 0x1p-52;
  });
  return values;
}

void RandomStream::normal(size_t first, View<double> values) const {
  const size_t last = first + values.size();
  for (size_t block = first / 4; block * 4 < last; ++block) {
    const auto uniforms = uniform(block);
    std::array<double, 4> normals{};
    for (size_t pair = 0; pair < 4; pair += 2) {  // Box–Muller
      const double radius = std::sqrt(-2 * std::log(uniforms[pair]));
      const double angle = 2 * std::numbers::pi * uniforms[pair + 1];
      normals[pair] = radius * std::cos(angle);
      normals[pair + 1] = radius * std::sin(angle);
    }
    for (size_t i = std::max(first, block * 4); i < std::min(last, block * 4 + 4); ++i) {
      values[i - first] = normals[i % 4];
    }
  }
}

void RandomStream::normal(const Team& team, View<double> values) const {
  team.for_blocks(values.size(), [&](size_t begin, size_t end) {
    normal(begin, values.subspan(begin, end - begin));
  });
}

}  // namespace fieldwright
