// Covariance functions of a sphere's field behind one or more beams.
#pragma once

#include <memory>

#include "linear/sky_maps.hpp"
#include "solvers/sites.hpp"

namespace fieldwright {

// A site of U holds this times its `admixture` of Q.
inline constexpr double kUnitOfAdmixture = 1.0 / 8192;

// `roots` has for each beam the root of the variance of a mode behind it, with the gain's sign: of
// T, or of E and of B. A site's component is its beam or, with polarisation, twice that for Q and
// one more for U. The sphere is a scalar one.
std::unique_ptr<SiteKernel> make_sphere_kernel(const Sphere& sphere,
                                               const std::vector<std::vector<Gains>>& roots,
                                               const Team& team);

}  // namespace fieldwright
