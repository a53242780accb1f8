#include "sampling/running_moments.hpp"

#include "base/vectors.hpp"

namespace fieldwright {

void add_to_moments(const Team& team, size_t count, ConstView<double> field, View<double> mean,
                    View<double> squares) {
  for_each_index(team, mean.size(), [=, share = 1 / static_cast<double>(count)](size_t i) {
    const double deviation = field[i] - mean[i];
    mean[i] += share * deviation;
    squares[i] += (1 - share) * deviation * deviation;
  });
}

}  // namespace fieldwright
