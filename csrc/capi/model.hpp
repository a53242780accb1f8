// The caller's prior and observations as the core's Model.
#pragma once

#include <memory>
#include <optional>
#include <vector>

#include "capi/spaces.hpp"
#include "fieldwright/fieldwright.h"
#include "model/model.hpp"

namespace fieldwright::capi {

struct ShearGeometry;

// It holds the space, the spectrum and the operators.
class OwnedModel {
 public:
  enum class Kind : std::uint8_t { kGaussian, kLognormal, kLognormalOfLog };

  // Unless it `copies`, the model refers to the caller's arrays, and after the call only its prior
  // and its operators may be used.
  OwnedModel(const fw_prior& prior, Kind kind, const fw_observation* given, size_t count,
             bool copies, const Team& team);

  // With no spectrum. Unless it `calibrates`, observations with stations are refused.
  OwnedModel(const fw_space& space, const Link& link, Field field, const fw_observation* given,
             size_t count, bool copies, const Team& team, bool calibrates);

  static Kind lognormal(int power_of);

  Model& model() { return model_; }
  const Space& space() const { return *space_; }

  // Throws FW_UNRELIABLE if no lognormal field has the spectrum.
  void require_spectrum_met() const;

 private:
  Model build(Kind kind, const fw_observation* given, size_t count, const Team& team);
  std::vector<Observation> convert_all(const fw_observation* given, size_t count, const Team& team);
  Observation convert(const fw_observation& given, const Team& team);
  void add_gains(const fw_observation& given, Observation& made, const Team& team);
  ConstView<double> held(const double* values, size_t count);

  std::shared_ptr<const Space> space_;
  bool copies_;
  const Link* calibrated_link_ = nullptr;  // null if it does not calibrate
  Buffer table_;
  double clipped_ = 0;
  std::vector<Buffer> arrays_;
  std::vector<std::unique_ptr<ModeFilter>> filters_;
  std::vector<std::shared_ptr<const ShearGeometry>> shears_;
  std::vector<std::unique_ptr<Operator>> operators_;
  Model model_;
};

}  // namespace fieldwright::capi
