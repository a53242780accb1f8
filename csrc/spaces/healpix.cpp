#include "spaces/healpix.hpp"

#include <ducc0/healpix/healpix_base.h>

#include <algorithm>
#include <array>
#include <bit>
#include <cmath>

#include "base/errors.hpp"
#include "base/team.hpp"

namespace fieldwright {

namespace {

using Index = Healpix::Index;

ducc0::Healpix_Base2 base_of(const Healpix& map, ConstView<Index> pixels = {}) {
  require(map.nside > 0 && map.nside <= 0x2000'0000, "Nside must be from 1 to 2^29");
  require(!map.nested || std::has_single_bit(static_cast<std::uint64_t>(map.nside)),
          "in NESTED order, Nside must be a power of two");
  const Index count = 12 * map.nside * map.nside;
  require(std::ranges::all_of(pixels, [=](Index pixel) { return pixel >= 0 && pixel < count; }),
          "a pixel's number is outside the map");
  return {map.nside, map.nested ? ducc0::NEST : ducc0::RING, ducc0::SET_NSIDE};
}

// On one thread, in a loop that can be interrupted.
template <typename Body>
void for_each(size_t count, const Body& body) {
  Team(1).for_blocks(count, [&](size_t begin, size_t end) {
    for (size_t i = begin; i < end; ++i) body(i);
  });
}

}  // namespace

void Healpix::pixels_of(ConstView<double> vectors, View<Index> pixels) const {
  const auto base = base_of(*this);
  const size_t count = pixels.size();
  require(vectors.size() == 3 * count, "a direction has three components");
  for_each(count, [&](size_t i) {
    const ducc0::vec3 vector(vectors[i], vectors[count + i], vectors[2 * count + i]);
    require(std::isfinite(vector.SquaredLength()), "a direction is not finite");
    pixels[i] = base.vec2pix(vector.SquaredLength() > 0 ? vector : ducc0::vec3(0, 0, 1));
  });
}

void Healpix::centres(ConstView<Index> pixels, View<double> vectors) const {
  const auto base = base_of(*this, pixels);
  const size_t count = pixels.size();
  for_each(count, [&](size_t i) {
    const auto vector = base.pix2vec(pixels[i]);
    vectors[i] = vector.x;
    vectors[count + i] = vector.y;
    vectors[2 * count + i] = vector.z;
  });
}

void Healpix::to_faces(ConstView<Index> pixels, View<Index> places) const {
  const auto base = base_of(*this, pixels);
  for_each(pixels.size(), [&](size_t i) {
    std::array<int, 3> place{};
    base.pix2xyf(pixels[i], place[0], place[1], place[2]);
    for (size_t part = 0; part < 3; ++part) places[part * pixels.size() + i] = place[part];
  });
}

void Healpix::from_faces(ConstView<Index> places, View<Index> pixels) const {
  const auto base = base_of(*this);
  require(places.size() == 3 * pixels.size(), "a place has x, y and a face");
  for_each(pixels.size(), [&](size_t i) {
    const auto part = [&](size_t number, Index end) {
      const Index value = places[number * pixels.size() + i];
      require(value >= 0 && value < end, "a place is outside the faces");
      return static_cast<int>(value);
    };
    pixels[i] = base.xyf2pix(part(0, nside), part(1, nside), part(2, 12));
  });
}

void Healpix::neighbours(ConstView<Index> pixels, View<Index> found) const {
  const auto base = base_of(*this, pixels);
  for_each(pixels.size(), [&](size_t i) {
    std::array<Index, 8> around{};
    base.neighbors(pixels[i], around);
    for (size_t side = 0; side < 8; ++side) found[side * pixels.size() + i] = around[side];
  });
}

void Healpix::to_ring(ConstView<Index> pixels, View<Index> in_rings) const {
  const auto base = base_of(*this, pixels);
  for_each(pixels.size(),
           [&](size_t i) { in_rings[i] = nested ? base.nest2ring(pixels[i]) : pixels[i]; });
}

double Healpix::largest_radius() const { return base_of(*this).max_pixrad(); }

}  // namespace fieldwright
