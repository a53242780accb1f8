// The posterior of the stations' gains, from draws of the sky.
#pragma once

#include "model/gain_solver.hpp"
#include "posterior/likelihood.hpp"

namespace fieldwright {

// For each gain of all observations, rows whose means give its posterior: log |g|, its square, and
// the cosine and the sine of the phase. They are NaN where a station has no data.
void append_gain_moments(ConstView<double> table, std::vector<double>& moments);

// Those of the gains' Gaussian given each draw, which is added to their spread over the draws. It
// refers to the model.
class GainMoments {
 public:
  explicit GainMoments(const Model& model) : model_(model), likelihood_(model) {}

  void add(ConstView<double> linked);
  const std::vector<double>& means() const { return means_; }

 private:
  const Model& model_;
  Likelihood likelihood_;
  double count_ = 0;
  std::vector<double> means_;
};

// From such means to rows of log |g|, the phase, and the standard deviations of the two.
std::vector<double> gain_estimates(ConstView<double> moments);

}  // namespace fieldwright
