#include "posterior/gain_moments.hpp"

#include <algorithm>
#include <cmath>
#include <numbers>

namespace fieldwright {

void append_gain_moments(ConstView<double> table, std::vector<double>& moments) {
  for (size_t row = 0; row < table.size(); row += kGainColumns) {
    const double logarithm = table[row];
    const double phase = table[row + 1];
    const double coherence = std::exp(-table[row + 3] / 2);
    moments.insert(moments.end(), {logarithm, logarithm * logarithm + table[row + 2],
                                   coherence * std::cos(phase), coherence * std::sin(phase)});
  }
}

void GainMoments::add(ConstView<double> linked) {
  std::vector<double> moments;
  for (size_t number = 0; number < model_.observations().size(); ++number) {
    const Observation& observation = model_.observations()[number];
    if (!has_gains(observation)) continue;
    Buffer visibilities(observation.size());
    likelihood_.predict(number, linked, visibilities);
    GainSolver solver(observation, model_.team());
    GainFit fit;
    solver.solve(visibilities, fit);
    append_gain_moments(solver.table(fit.unknowns, &fit), moments);
  }
  means_.resize(moments.size(), 0.0);
  ++count_;
  for (size_t i = 0; i < means_.size(); ++i) means_[i] += (moments[i] - means_[i]) / count_;
}

// A phase's deviation is that of the wrapped Gaussian, and at most that of a uniform angle.
std::vector<double> gain_estimates(ConstView<double> moments) {
  std::vector<double> rows;
  for (size_t row = 0; row + kGainColumns <= moments.size(); row += kGainColumns) {
    const Complex direction{moments[row + 2], moments[row + 3]};
    const double variance = std::clamp(-std::log(inner(direction, direction)), 0.0,
                                       std::numbers::pi * std::numbers::pi / 3);
    rows.insert(rows.end(),
                {moments[row], std::arg(direction),
                 std::sqrt(std::max(moments[row + 1] - moments[row] * moments[row], 0.0)),
                 std::sqrt(variance)});
  }
  return rows;
}

}  // namespace fieldwright
