#pragma once

#include "spaces/grid.hpp"

namespace fieldwright {

// Replaces the mode table of the covariance of δ by that of log(1 + δ), by Eq. 15 of Kitaura et al.
// (2010). Entries may come out negative. Returns false if a correlation is −1 or less.
bool to_log_variances(const Grid& grid, const Threads& threads, View<double> table);

}  // namespace fieldwright
