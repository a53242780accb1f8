// Holds the level of a field whose data cannot see it, while its most probable value is sought.
//
// Shear misses a sheet of mass. Behind a curved link such a sheet steepens the link, so that the
// noise can be fitted at no cost in the prior. The posterior has no mass there, since the field
// would have to be finely tuned, but it has its maximum there. So the filters' solves get one more
// datum: the mean of f(s) over the observed cells is as the prior expects. Markov chains do not.
#pragma once

#include <memory>

#include "estimation/problem.hpp"
#include "estimation/variants.hpp"

namespace fieldwright {

// How many of the first shells no observation sees.
size_t unseen_shells(const Model& model);

class LevelAnchor {
 public:
  explicit LevelAnchor(const SpectrumProblem& problem);

  // Not if the data see the level, or the link is straight, or the prior fixes the level itself.
  bool is_needed() const { return mean_ != nullptr; }

  // Appends the datum, if it is needed, for this power in each band. It refers to this anchor.
  void add_to(ModelVariant& variant, ConstView<double> power) const;

 private:
  SpectrumProblem problem_;
  std::unique_ptr<Operator> mean_;
  double data_ = 0;
};

}  // namespace fieldwright
