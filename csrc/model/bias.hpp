// How a tracer follows the field (Kitaura et al. 2010, §2.4).
#pragma once

#include <cstdint>
#include <functional>

#include "model/jets.hpp"

namespace fieldwright {

// A rate that could turn negative goes on as an exponential below this value.
inline constexpr double kRateFloor = 0.05;

// The two curved kinds act on the density, which is 1 + δ if the field is a contrast δ, and else
// the field itself. It owns nothing that it refers to.
struct Bias {
  enum class Kind : std::uint8_t {
    kLinear,    // factor × field
    kFiltered,  // each shell of the field is multiplied by its gain
    kPowerLaw,  // factor × density^exponent
    kFunction,
  };

  // For each density, writes the tracer's and its first two derivatives: three fields in a row.
  using Function = std::function<void(ConstView<double> density, View<double> jets)>;

  Kind kind = Kind::kLinear;
  double factor = 1;
  double exponent = 1;
  ConstView<double> gains;
  Function function;
  bool turns_negative = false;  // of the function

  bool is_linear() const { return kind == Kind::kLinear || kind == Kind::kFiltered; }
};

}  // namespace fieldwright
