// Do the data fit the model? Three ways to learn what the model expects of an estimate.
//
// Each writes the residuals of all observations, end to end: in units of the noise, and NaN where
// nothing is observed. That array may be empty.
#pragma once

#include "linear/wiener.hpp"
#include "posterior/fit_statistics.hpp"
#include "posterior/likelihood.hpp"

namespace fieldwright {

// How many mocks a check takes. Small problems can afford more, and need them most.
size_t usual_mocks(const Model& model, size_t draws_made);

// A check that was asked for by itself may take as long as one beside this many draws.
inline constexpr size_t kLeisurelyDraws = 40;

size_t data_count(const Model& model);

// For a linear model, from its filter's errors on mock data. The solver must be of that model. If
// it has just solved for the mean, it need not do so again.
Fit check_linear_fit(const Model& model, const LinearModel& linear, WienerSolver& solver,
                     bool holds_mean, size_t mocks, std::vector<Regions> regions,
                     View<double> residuals);

// For the most probable field, whose s is given, from the same estimate on simulated data.
Fit check_maximum_fit(Model& model, ConstView<double> latent, size_t mocks,
                      std::vector<Regions> regions, View<double> residuals);

// From approximate posterior draws in antithetic pairs: what the field takes up of each residual
// shows in their spread. It refers to the model.
class DrawFitCheck {
 public:
  DrawFitCheck(const Model& model, std::vector<Regions> regions);

  // f(s) of a draw, and its whitened modes, or none if the spectrum was fitted to the data.
  void add(ConstView<double> linked, ConstView<double> modes);

  Fit finish(View<double> residuals);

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
