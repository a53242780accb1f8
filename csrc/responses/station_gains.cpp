#include "responses/station_gains.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "base/errors.hpp"

namespace fieldwright {

StationGains::StationGains(const Operator& instrument, StationLayout layout,
                           std::vector<double> reference)
    : Operator(instrument.outputs(), instrument.inputs()),
      instrument_(instrument),
      layout_(std::move(layout)),
      reference_(std::move(reference)) {
  const size_t count = layout_.intervals.size();
  require(2 * count == outputs() && layout_.stations.size() == outputs() &&
              layout_.uv.size() == outputs() && reference_.size() == outputs(),
          "Each visibility needs two values, two stations, an interval, and its u and v.");
  require(std::ranges::all_of(layout_.uv, [](double x) { return std::isfinite(x); }),
          "u and v must be finite.");
  require(std::ranges::all_of(layout_.amplitude_errors, [](double x) { return x >= 0 && x <= 10; }),
          "The error of a gain's amplitude is a share, such as 0.1. It must be from 0 to 10.");
  for (size_t i = 0; i < count; ++i) {
    const auto [low, high] = std::minmax(layout_.stations[2 * i], layout_.stations[2 * i + 1]);
    if (high < 0) continue;
    require(low >= 0 && low != high && std::cmp_less(high, station_count()),
            "A visibility needs two different stations, each with an error of its amplitude.");
    require(layout_.intervals[i] >= 0 && std::cmp_less(layout_.intervals[i], count),
            "The intervals must be numbered from 0, and be no more than the visibilities.");
    interval_count_ = std::max(interval_count_, static_cast<size_t>(layout_.intervals[i]) + 1);
  }
}

}  // namespace fieldwright
