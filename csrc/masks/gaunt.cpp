#include "masks/gaunt.hpp"

#include <algorithm>
#include <cmath>
#include <numbers>

// After <cmath>, which it needs and does not include.
#include <ducc0/math/wigner3j.h>

#include "base/errors.hpp"

namespace fieldwright {

void GauntSeries::compute(int degree1, int order1, int degree2, int order2) {
  int first_zonal = 0;
  ducc0::wigner3j_int(degree1, degree2, 0, 0, first_zonal, zonal_symbols_);
  ducc0::wigner3j_int(degree1, degree2, order1, order2, first_, values_);
  const double common = (2.0 * degree1 + 1) * (2.0 * degree2 + 1) / (4 * std::numbers::pi);
  const double* zonal = &zonal_symbols_[static_cast<size_t>(first_ - first_zonal)];
  for (size_t i = 0; i < values_.size(); ++i) {
    values_[i] *= zonal[i] * std::sqrt(common * (2 * (first_ + static_cast<double>(i)) + 1));
  }
}

double GauntSeries::at(int k) const {
  return k < first() || k > last() ? 0 : values_[static_cast<size_t>(k - first_)];
}

void gaunt(ConstView<std::int32_t> indices, const Team& team, View<double> coefficients) {
  constexpr size_t kPerTask = 64;
  require(indices.size() == 6 * coefficients.size(), "each coefficient needs six indices");
  team.for_tasks(ceil_div(coefficients.size(), kPerTask), [&](size_t task, size_t) {
    GauntSeries series;
    for (size_t i = task * kPerTask; i < std::min(coefficients.size(), (task + 1) * kPerTask);
         ++i) {
      const auto degrees = indices.subspan(6 * i, 3);
      const auto orders = indices.subspan(6 * i + 3, 3);
      bool allowed = orders[0] + orders[1] + orders[2] == 0;
      for (size_t n = 0; n < 3; ++n) allowed = allowed && std::abs(orders[n]) <= degrees[n];
      if (allowed) series.compute(degrees[1], orders[1], degrees[2], orders[2]);
      coefficients[i] = allowed ? series.at(degrees[0]) : 0;
    }
  });
}

}  // namespace fieldwright
