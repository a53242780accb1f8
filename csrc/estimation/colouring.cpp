#include "estimation/colouring.hpp"

#include <array>

#include "spaces/grid.hpp"
#include "spaces/sphere.hpp"

namespace fieldwright {

namespace {

using Triple = std::array<size_t, 3>;

// The periods double along one axis after another, each for as long as it is shorter than its axis.
class Lattice {
 public:
  Lattice(const Triple& extents, size_t bits) {
    for (size_t turn = 0, used = 0; used < bits && turn < 3 * bits; ++turn) {
      if (periods_[turn % 3] >= extents[turn % 3]) continue;
      periods_[turn % 3] *= 2;
      ++used;
    }
  }

  std::uint32_t colour(size_t i, size_t j, size_t k) const {
    const auto [a, b, c] = periods_;
    return static_cast<std::uint32_t>(((i & (a - 1)) * b + (j & (b - 1))) * c + (k & (c - 1)));
  }

 private:
  Triple periods_{1, 1, 1};
};

void colour_box(const Triple& shape, size_t bits, View<std::uint32_t> colours) {
  const Lattice lattice(shape, bits);
  for (size_t row = 0; row < shape[0] * shape[1]; ++row) {
    for (size_t k = 0; k < shape[2]; ++k) {
      colours[row * shape[2] + k] = lattice.colour(row / shape[1], row % shape[1], k);
    }
  }
}

}  // namespace

void colour_in_turn(size_t bits, View<std::uint32_t> colours) {
  colour_box({1, 1, colours.size()}, bits, colours);
}

void colour_cells(const Space& space, size_t bits, View<std::uint32_t> colours) {
  if (const auto* grid = dynamic_cast<const Grid*>(&space)) {
    return colour_box(grid->shape(), bits, colours);
  }
  const auto* sphere = dynamic_cast<const Sphere*>(&space);
  if (sphere == nullptr) return colour_in_turn(bits, colours);
  const auto rings = sphere->rings();
  const Lattice lattice({rings.size(), 4 * sphere->nside(), 1}, bits);
  for (size_t ring = 0; ring < rings.size(); ++ring) {
    for (size_t j = 0; j < rings[ring].pixels; ++j) {
      colours[rings[ring].first_pixel + j] = lattice.colour(ring, j, 0);
    }
  }
}

void colour_modes(const Space& space, size_t bits, View<std::uint32_t> colours) {
  const auto* sphere = dynamic_cast<const Sphere*>(&space);
  if (sphere == nullptr) return colour_cells(space, bits, colours);
  const size_t degrees = sphere->lmax() + 1;
  const Lattice lattice({degrees, 2 * degrees, 1}, bits);
  size_t mode = 0;
  for (size_t m = 0; m < degrees; ++m) {
    for (size_t l = m; l < degrees; ++l) {
      colours[mode++] = lattice.colour(l, 2 * m, 0);
      if (m > 0) colours[mode++] = lattice.colour(l, 2 * m - 1, 0);
    }
  }
}

}  // namespace fieldwright
