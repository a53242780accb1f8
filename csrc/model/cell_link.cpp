#include "model/cell_link.hpp"

#include <algorithm>
#include <cmath>

namespace fieldwright {

namespace {

struct Local {
  double value;
  double slope;
  double bend;
};

// The logistic function and its first two derivatives, with full precision in both tails.
Local logistic(double s) {
  const double small = std::exp(-std::abs(s));
  const double upper = 1 / (1 + small);
  const double lower = small * upper;
  const double slope = upper * lower;
  return s > 0 ? Local{upper, slope, slope * (lower - upper)}
               : Local{lower, slope, slope * (upper - lower)};
}

Local exponential(double s) {
  const double value = std::exp(s);
  return {value, value, value};
}

Local softplus(double s) {
  const Local step = logistic(s);
  const double lower = s > 0 ? step.slope / step.value : step.value;
  return {std::max(s, 0.0) - std::log1p(-lower), step.value, step.slope};
}

Local shifted_tanh(double s) {
  const Local step = logistic(2 * s);
  return {step.value, 2 * step.slope, 4 * step.bend};
}

}  // namespace

void BuiltInLink::evaluate(const Team& team, View<double> values, View<double> slopes,
                           View<double> bends) const {
  const auto run = [&](const auto& function) {
    team.for_blocks(values.size(), [&](size_t begin, size_t end) {
      for (size_t i = begin; i < end; ++i) {
        const Local local = function(values[i]);
        values[i] = local.value;
        slopes[i] = local.slope;
        bends[i] = local.bend;
      }
    });
  };
  switch (kind_) {
    case LinkKind::kIdentity:
      return run([](double s) { return Local{s, 1, 0}; });
    case LinkKind::kExp:
      return run(exponential);
    case LinkKind::kSoftplus:
      return run(softplus);
    case LinkKind::kTanh:
      return run(shifted_tanh);
  }
}

}  // namespace fieldwright
