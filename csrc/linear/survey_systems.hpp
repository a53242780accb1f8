// The Wiener filter of counts in cells behind growth or the distortion of redshift space.
#pragma once

#include <memory>

#include "linear/whitening.hpp"
#include "linear/wiener_system.hpp"

namespace fieldwright {

// A system in the data, like CellSystem; or null unless all observations are of one such kind.
std::unique_ptr<WienerSystem> make_survey_system(const Grid& grid, const Prior& prior,
                                                 ConstView<WhitenedData> observations,
                                                 const Team& team);

}  // namespace fieldwright
