// The caller's observations, checked and in the forms that the core takes.
#pragma once

#include <memory>
#include <vector>

#include "base/buffer.hpp"
#include "fieldwright/fieldwright.h"
#include "model/density_model.hpp"

namespace fieldwright::capi {

// It refers to the space and, through catalogues alone, to the caller's arrays.
class Observations {
 public:
  enum class Counts : std::uint8_t { kWhitened, kPoisson };

  Observations(const Space& space, const fw_observation* given, size_t count, Counts counts,
               const Team& threads);

  const std::vector<Observation>& whitened() const { return whitened_; }
  const std::vector<Catalogue>& catalogues() const { return catalogues_; }

 private:
  void add_whitened(const fw_observation& given);
  void add_catalogue(const fw_observation& given, const DataSummary& summary);
  View<double> new_array(size_t length) { return arrays_.emplace_back(length); }

  const Space& space_;
  Team threads_;
  std::vector<Observation> whitened_;
  std::vector<Catalogue> catalogues_;
  std::vector<Buffer> arrays_;
  std::vector<std::unique_ptr<ModeFilter>> filters_;
  std::vector<std::unique_ptr<Operator>> responses_;
};

}  // namespace fieldwright::capi
