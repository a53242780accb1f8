// The negative log-likelihood of one observation, as a function of the field that it measures.
#pragma once

#include <memory>

#include "base/random.hpp"
#include "model/observation.hpp"

namespace fieldwright {

struct Energy {
  double value = 0;
  double magnitude = 0;  // of the largest sum that went into it, which sets its rounding
};

// The observation's filter is not a term's business. All results are added to their target.
class LikelihoodTerm {
 public:
  virtual ~LikelihoodTerm() = default;

  // From now on the data are the observed ones plus `sign` (0 or ±1) times this mock noise.
  virtual void perturb(const RandomStream& stream, double sign) = 0;

  virtual Energy add_gradient(ConstView<double> field, View<double> gradient) = 0;

  // Moves that curvature by this share of the way from the Fisher matrix to the Hessian.
  virtual void approach_hessian(double /*share*/) {}

  // The Fisher matrix at the last field.
  virtual void add_fisher(ConstView<double> input, View<double> product) = 0;

  // A Gaussian draw whose covariance is that matrix.
  virtual void add_score(const RandomStream& stream, View<double> score) = 0;

  // How much it weighs each cell: its diagonal, or something that varies as that does.
  virtual void add_coverage(View<double> coverage) = 0;

  // The whitened residuals of the observed data, if the noise is Gaussian.
  virtual size_t residual_count() const { return 0; }
  virtual void write_residuals(ConstView<double> /*field*/, View<double> /*residuals*/) {}
};

// A term refers to all that its arguments refer to.
std::unique_ptr<LikelihoodTerm> make_gaussian_term(const Space& space,
                                                   const Observation& observation,
                                                   const Team& team);

// ½ fᵀ M f − jᵀ f, which has no data to perturb.
std::unique_ptr<LikelihoodTerm> make_quadratic_term(const Operator& matrix,
                                                    ConstView<double> source, const Team& team);

// Counts with the mean background + expected × instrument(f). Where that is zero nothing is
// observed.
struct CountData {
  ConstView<double> counts;
  ConstView<double> expected;
  ConstView<double> background;
  const Operator* instrument = nullptr;
};

std::unique_ptr<LikelihoodTerm> make_count_term(const Space& space, const CountData& data,
                                                const Team& team);

}  // namespace fieldwright
