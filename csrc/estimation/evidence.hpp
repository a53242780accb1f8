// The evidence of a model: the density of its data, with the field integrated out.
#pragma once

#include <cstdint>
#include <string>

#include "estimation/log_determinant.hpp"
#include "model/model.hpp"

namespace fieldwright {

struct LogEvidence : Estimate {
  bool annealed = false;
  std::string warning;  // if the error is far above the goal, or not to be trusted
};

// It aims at an error of `tol`, or for 0 at one that grows with the space. The amounts of templates
// have a flat prior of density 1.
LogEvidence log_evidence(Model& model, double tol, std::uint64_t seed);

}  // namespace fieldwright
