// Do the data fit the model? Three ways to learn what the model expects of an estimate.
//
// Each hands out the residuals of all observations, end to end: in units of the noise, and NaN
// where nothing is observed.
#pragma once

#include "linear/wiener.hpp"
#include "posterior/fit_statistics.hpp"
#include "posterior/likelihood.hpp"

namespace fieldwright {

struct FitEffort {
  size_t draws = 0;  // that are made beside the check, which takes a part of their time
  size_t max_iterations = 20000;  // of each solve
};

// Takes the residuals from place `first` on. Several threads may call it at once.
using ResidualSink = FunctionRef<void(size_t first, ConstView<double> values)>;

size_t data_count(const Model& model);

// For a linear model, from its filter's errors on mock data. The solver must be of that model. If
// it has just solved for the mean, it need not do so again; else the mean's modes may save it work.
Fit check_linear_fit(const Model& model, const LinearModel& linear, WienerSolver& solver,
                     bool holds_mean, ConstView<double> mean_modes, const FitEffort& effort,
                     std::vector<Regions> regions, ResidualSink residuals);

// For the most probable field, whose s is given, from the same estimate on simulated data.
Fit check_maximum_fit(Model& model, ConstView<double> latent, const FitEffort& effort,
                      std::vector<Regions> regions, ResidualSink residuals);

// From approximate posterior draws in antithetic pairs: what the field takes up of each residual
// shows in their spread. It refers to the model.
class DrawFitCheck {
 public:
  DrawFitCheck(const Model& model, std::vector<Regions> regions);

  // f(s) of a draw, and its whitened modes, or none if the spectrum was fitted to the data.
  void add(ConstView<double> linked, ConstView<double> modes);

  Fit finish(ResidualSink residuals);

  const Model& model() const { return model_; }

 private:
  const Model& model_;
  Likelihood likelihood_;
  FitStatistics statistics_;
  size_t count_ = 0;
  FitStatistics::Sums squares_;
  FitStatistics::Sums expected_;
  Buffer mode_sum_;
  Buffer residual_sum_;
};

}  // namespace fieldwright
