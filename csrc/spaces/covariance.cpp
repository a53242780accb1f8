#include "spaces/covariance.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "base/errors.hpp"
#include "spaces/grid_transform.hpp"
#include "spaces/spectra.hpp"

namespace fieldwright {

Covariance::Covariance(const Space& space, Buffer table, const Team& team,
                       Correlations correlations)
    : space_(space),
      table_(std::move(table)),
      team_(team),
      correlations_(std::move(correlations)),
      transform_(space.make_transform(team)),
      modes_(dynamic_cast<const Grid*>(&space) == nullptr ? space.mode_count() : 0) {}

void Covariance::apply(ConstView<double> input, View<double> output) {
  require(input.size() == space_.field_size() && output.size() == input.size(),
          "the field has the wrong size for its space");
  if (auto* on_grid = dynamic_cast<GridTransform*>(transform_.get())) {
    const size_t length = static_cast<const Grid&>(space_).row_length();
    const RowSet& rows = on_grid->all_rows();
    on_grid->there_and_back<double>().convolve(
        table_, rows,
        [&](size_t row, double* values) { std::copy_n(&input[row * length], length, values); },
        rows,
        [&](size_t row, const double* values) {
          std::copy_n(values, length, &output[row * length]);
        });
  } else {
    transform_->adjoint(input, modes_);
    correlations_.apply_transposed(space_, team_, modes_);
    scale_modes(space_, team_, table_, modes_, modes_);
    correlations_.apply(space_, team_, modes_);
    transform_->synthesize(modes_, output);
  }
  // Any NaN or infinity has reached every cell of its spin.
  require(output.empty() || std::isfinite(output.front() + output.back()),
          "The input must be finite. Set cells without data to zero.");
}

}  // namespace fieldwright
