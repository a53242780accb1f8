#pragma once

#include <memory>
#include <vector>

#include "posterior/likelihood_terms.hpp"

namespace fieldwright {

// The negative log-likelihood of all observations, as a function of the field in the cells. The
// space and the filters must outlive it.
class FieldLikelihood {
 public:
  FieldLikelihood(const Space& space, const Team& team) : space_(space), team_(team) {}

  const Space& space() const { return space_; }
  const Team& team() const { return team_; }

  // The term sees the field through the filter, unless that is null.
  void add(std::unique_ptr<LikelihoodTerm> term, const ModeFilter* filter);

  // As for a LikelihoodTerm, but the results replace their target.
  void perturb(std::uint64_t seed, std::uint64_t draw, double sign);
  Energy evaluate(ConstView<double> field, View<double> gradient);
  void approach_hessian(double share) {
    for (const Part& part : parts_) part.term->approach_hessian(share);
  }
  void apply_fisher(ConstView<double> input, View<double> product);
  void draw_score(std::uint64_t seed, std::uint64_t draw, View<double> score);
  void write_coverage(View<double> coverage);

  // Of all terms, end to end.
  size_t residual_count() const;
  void write_residuals(ConstView<double> field, View<double> residuals);

 private:
  struct Part {
    std::unique_ptr<LikelihoodTerm> term;
    std::unique_ptr<FieldFilter> filter;
  };

  ConstView<double> seen_by(const Part& part, ConstView<double> field);

  // Sums what `add(number, term, target)` adds to the filtered fields.
  void collect(View<double> result,
               FunctionRef<void(size_t, const Part&, View<double> target)> add);

  const Space& space_;
  Team team_;
  std::vector<Part> parts_;
  Buffer filtered_;
  Buffer pulled_;
};

}  // namespace fieldwright
