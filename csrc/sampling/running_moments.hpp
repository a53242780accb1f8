#pragma once

#include "base/team.hpp"

namespace fieldwright {

// Welford's update of a mean and a sum of squared deviations, by the `count`-th field.
void add_to_moments(const Team& team, size_t count, ConstView<double> field, View<double> mean,
                    View<double> squares);

}  // namespace fieldwright
