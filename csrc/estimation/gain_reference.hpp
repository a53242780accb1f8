// A first calibration of visibilities, from which a search for the sky and the gains starts.
#pragma once

#include "estimation/variants.hpp"
#include "responses/station_gains.hpp"

namespace fieldwright {

// The visibilities that the search first fits, and that fix the sky's position.
struct GainReference {
  Values visibilities;
  bool recentred = false;  // they were calibrated on a compact source at the phase centre
};

// They are the observation's own, unless its phases are too far off to start from. That can be told
// only for a positive sky, so never for the identity link. The observation has no gains yet.
GainReference gain_reference(const Space& space, const Link& link, const Observation& observation,
                             const StationLayout& layout, const Team& team);

}  // namespace fieldwright
