// Divides the elements of a vector into colours, so that those of one colour lie far apart.
#pragma once

#include <cstdint>

#include "spaces/space.hpp"

namespace fieldwright {

// Each gives colours below 2^bits, in a regular pattern.
void colour_cells(const Space& space, size_t bits, View<std::uint32_t> colours);
void colour_modes(const Space& space, size_t bits, View<std::uint32_t> colours);
void colour_in_turn(size_t bits, View<std::uint32_t> colours);

}  // namespace fieldwright
