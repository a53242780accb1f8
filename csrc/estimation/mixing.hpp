// Speeds up an iteration x ← x + r(x), by Anderson mixing.
#pragma once

#include <deque>

#include "estimation/bands.hpp"

namespace fieldwright {

class AndersonMixer {
 public:
  explicit AndersonMixer(const Team& team) : team_(team) {}

  void forget() { history_.clear(); }

  // The next point. All its elements are logarithms, and the weights are those of the residual's
  // norm.
  Values next(Values point, Values residual, ConstView<double> weights);

 private:
  struct Entry {
    Values point;
    Values residual;
  };

  void adapt_damping(ConstView<double> residual, ConstView<double> weights);
  Values amounts(ConstView<double> weights) const;

  Team team_;
  std::deque<Entry> history_;
  double damping_ = 1;
};

}  // namespace fieldwright
