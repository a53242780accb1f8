// The pure Wiener filter (Bunn & Wandelt 2017), for a prior with a flat component.
#pragma once

#include <memory>

#include "linear/whitening.hpp"
#include "linear/wiener_system.hpp"

namespace fieldwright {

// The unknowns of the flat component are its modes in units of their noise, and not whitened ones.
// The data see them, but they are no part of the field, nor of its error.
std::unique_ptr<WienerSystem> make_pure_system(const Prior& prior,
                                               ConstView<WhitenedData> observations,
                                               const Team& team);

}  // namespace fieldwright
