// A model's data as values of its field at points, for those models whose data are that.
#pragma once

#include <memory>
#include <optional>
#include <vector>

#include "linear/sky_maps.hpp"
#include "solvers/sites.hpp"
#include "spaces/grid.hpp"

namespace fieldwright {

// All that a VecchiaFactor is made from. The data are numbered as in a Measurement.
struct PointData {
  SiteList sites;
  Array<std::uint32_t> order;
  std::unique_ptr<SiteKernel> kernel;
  size_t components = 1;
};

// A quick test, which those below complete.
bool may_be_points(const WhitenedData& observation);

// The pixels of the maps of I, or of those of Q and of U. Maps with different beams are different
// components.
std::optional<PointData> find_point_data(const Sphere& sphere, ConstView<double> variances,
                                         ConstView<std::vector<SkyMap>> maps, const Team& team);

// Cells, or points between which they are interpolated linearly, behind one filter.
std::optional<PointData> find_point_data(const Grid& grid, ConstView<double> variances,
                                         ConstView<WhitenedData> observations, const Team& team);

// SiteKernel::averaging_error, for an isotropic spectrum.
class AveragingError {
 public:
  // `variances` is a mode table. A field that is interpolated has kinks `kink_spacing` apart.
  AveragingError(const Space& space, ConstView<double> variances, size_t dimensions,
                 double kink_spacing);

  double operator()(double spread) const;

  // The same if all waves up to this wavenumber were bent as much as it is.
  double of_wave(double wavenumber, double spread) const;

 private:
  double dimensions_;
  double peak_ = 0;  // of the power
  double least_spread_;
  std::vector<double> errors_;  // at spreads that grow by one factor
};

// SiteKernel::drift, for an isotropic spectrum. A long wave adds little to the variance within a
// neighbourhood, so the best prediction lets some of it through. But that part is the same in all
// the neighbourhoods under the wave, and adds up to an eigenvalue that grows with their number.
// So long waves count as if their power went on up to the neighbourhood's own wavenumber.
class LongWaveDrift {
 public:
  LongWaveDrift(const Space& space, ConstView<double> variances, size_t dimensions);

  double operator()(double radius) const;

 private:
  double lowest_;
  std::vector<double> drifts_;  // at wavenumbers that grow from that by one factor
};

}  // namespace fieldwright
