// The handles that others are made from. They never change, and copies share what they hold.
#pragma once

#include <memory>
#include <vector>

#include "base/buffer.hpp"
#include "fieldwright/fieldwright.h"
#include "spaces/correlations.hpp"

struct fw_space {
  std::shared_ptr<const fieldwright::Space> space;
};

struct fw_prior {
  std::shared_ptr<const fieldwright::Space> space;
  std::shared_ptr<const std::vector<double>> variances;  // of a mode in each shell
  fieldwright::Correlations correlations;

  fieldwright::Buffer table(const fieldwright::Team& threads) const;
};

namespace fieldwright::capi {

// A caller's power in each shell, with any cross-spectra.
FactoredSpectra read_power(const Space& space, const double* power, size_t length);

}  // namespace fieldwright::capi
