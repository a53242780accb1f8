// The posterior of a Gaussian field as its spectrum changes, from draws.
#pragma once

#include <memory>
#include <optional>

#include "estimation/critical_search.hpp"
#include "estimation/variants.hpp"
#include "linear/wiener.hpp"

namespace fieldwright {

// Each draw keeps its random numbers, and its solve goes on from the last. The traces of Γ that the
// draws give change smoothly and foreseeably with the spectrum, so close to the end they are
// carried along, and a step solves only for the mean.
class SampledGaussian final : public SpectrumPosterior {
 public:
  // `tol` is the search's.
  SampledGaussian(const SpectrumProblem& problem, size_t draw_count, double tol);

  BandSums update(const Values& power, double tol) override;
  std::vector<Values> curvatures(const BandSums& sums) override;

 private:
  // The sums of an earlier step.
  struct Traces {
    Values power;
    BandSums sums;
    size_t draws = 0;
    double tol = 1;
  };

  void set_power(const Values& power);
  void solve(const std::optional<DrawAddress>& address, ConstView<double> centre, double tol,
             Values& unknowns, const Traces& earlier, View<double> target);
  bool traces_hold(double tol) const;
  void trace(double tol);

  SpectrumProblem problem_;
  double tol_;
  ModelVariant variant_;
  Model model_;
  LinearModel linear_;
  std::unique_ptr<WienerSolver> solver_;
  Values power_;
  Buffer signs_;
  Buffer cells_;
  Buffer modes_;  // of the last solve
  Values mean_unknowns_;
  Values probe_unknowns_;
  std::vector<Values> draw_unknowns_;
  Traces last_;
  Traces traced_;
  double tightening_ = 1;
};

}  // namespace fieldwright
