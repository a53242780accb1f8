// An interferometer whose stations have unknown complex gains.
#pragma once

#include <cstdint>
#include <vector>

#include "responses/operator.hpp"

namespace fieldwright {

// Who measured each visibility, and when.
struct StationLayout {
  std::vector<std::int32_t> stations;   // two for each visibility; if negative, it has no gain
  std::vector<std::int32_t> intervals;  // within one, a station's gain is constant
  std::vector<double> uv;               // two for each visibility, in any one unit
  // For each station, the deviation of the Gaussian prior of log |g|. Zero holds |g| at 1.
  std::vector<double> amplitude_errors;
};

// A visibility of the stations p and q is g_p g_q* times what the instrument gives, in (re, im)
// pairs. The gains are parameters of the model: as an operator it has them at 1. It refers to the
// instrument.
class StationGains final : public Operator {
 public:
  // The `reference` is the data with a first guess at their phases; see gain_reference.
  StationGains(const Operator& instrument, StationLayout layout, std::vector<double> reference);

  void apply(const Team& team, ConstView<double> input, View<double> output) const override {
    instrument_.apply(team, input, output);
  }
  void apply_adjoint(const Team& team, ConstView<double> input,
                     View<double> output) const override {
    instrument_.apply_adjoint(team, input, output);
  }
  bool needs_check() const override { return instrument_.needs_check(); }

  const Operator& instrument() const { return instrument_; }
  const StationLayout& layout() const { return layout_; }
  ConstView<double> reference() const { return reference_; }

  size_t station_count() const { return layout_.amplitude_errors.size(); }
  size_t interval_count() const { return interval_count_; }
  size_t gain_count() const { return interval_count_ * station_count(); }

 private:
  const Operator& instrument_;
  StationLayout layout_;
  std::vector<double> reference_;
  size_t interval_count_ = 0;
};

// Null unless it is one.
inline const StationGains* as_station_gains(const Operator* instrument) {
  return dynamic_cast<const StationGains*>(instrument);
}

}  // namespace fieldwright
