// The energy of visibilities whose stations have unknown gains.
#pragma once

#include "posterior/coupled_term.hpp"

namespace fieldwright {

// For each field the gains take their most probable values, so that Newton's method sees the field
// alone (variable projection; Golub & Pereyra 1973). Its prediction has the gains at 1.
std::unique_ptr<DataTerm> make_gain_term(const Model& model, const Observation& observation);

}  // namespace fieldwright
