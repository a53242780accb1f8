// Factors on the noise variances, from the residuals of draws (Knollmüller et al. 2018, Eq. 74).
#pragma once

#include <cstdint>
#include <optional>

#include "estimation/variants.hpp"
#include "posterior/likelihood.hpp"

namespace fieldwright {

// Which data of one observation share a factor.
struct NoiseLabels {
  size_t count = 0;                   // zero leaves its noise as it is
  std::vector<std::uint32_t> labels;  // each datum's group; empty if there is one group
};

// The inverse-gamma prior on each learnt variance, whose mode is q / β.
struct NoisePrior {
  double beta;
  double q;
};

// Each observation has a scale, and each of its groups a variance whose prior is set by that. Log
// factors are those of all groups, and residuals those of all observed data that have a group, end
// to end. It keeps only the model's team, and serves any model that has the same data.
class NoiseLearning {
 public:
  // One entry for each observation, or none if nothing is learnt.
  NoiseLearning() = default;
  NoiseLearning(const Model& model, std::vector<NoiseLabels> groups,
                std::optional<NoisePrior> prior);

  size_t size() const { return sizes_.size(); }
  const std::vector<NoiseLabels>& groups() const { return groups_; }
  bool empty() const { return sizes_.empty(); }

  // An observation's scales times their factors: one for all, or one for each.
  Values variances(const Model& model, size_t number, ConstView<double> log_factors) const;
  void apply(const Model& model, ConstView<double> log_factors, ModelVariant& variant) const;

  // In units of the likelihood's noise.
  Values residuals(Likelihood& likelihood, ConstView<double> linked) const;

  // Shifts each observation's log factors as these residuals call for.
  void match(ConstView<double> residuals, View<double> log_factors) const;

  // From each residual's mean square, and the part of it that the field's own uncertainty makes.
  // Returns the typical change of a log variance, in excess of its error.
  double update(ConstView<double> squares, ConstView<double> leverage, double reach,
                View<double> log_factors) const;

 private:
  Values sums(ConstView<double> values) const;
  Values wanted_factors(size_t number, ConstView<double> totals) const;

  Team team_{1};
  std::vector<NoiseLabels> groups_;
  std::optional<NoisePrior> prior_;
  std::vector<size_t> firsts_;  // of each observation's groups, and then their number
  std::vector<std::uint32_t> of_residuals_;
  Values sizes_;
  Values mean_variances_;
};

// Heavy-tailed noise gives the posterior a maximum for each choice of outliers, and a search from
// afar fits precise data one and all. So it starts with noise as wide as the data's scatter, and
// narrows its variance by this factor in each stage (graduated non-convexity).
inline constexpr double kCooling = 2;

// Zero unless the noise has heavy tails.
size_t annealing_stages(const Observation& observation);

}  // namespace fieldwright
