#include "estimation/evidence.hpp"

#include <cmath>

#include "base/errors.hpp"
#include "capi/arguments.hpp"
#include "capi/call.hpp"
#include "capi/model.hpp"
#include "capi/ranks.hpp"

using namespace fieldwright;
using namespace fieldwright::capi;

fw_status fw_log_evidence(const fw_prior* prior, const char* link, double mean,
                          const fw_observation* observations, size_t count, uint64_t seed,
                          double goal, const fw_options* options, double* value, double* error) {
  return guarded([&] {
    const size_t cells =
        undistributed(*pointee(prior, "prior").space, "fw_log_evidence").field_size();
    const auto value_target = array(value, 1, 1, "value");
    const auto error_target = array(error, 1, 1, "error");
    require(prior->space->components() == 1, "The evidence takes no polarised sphere.");
    require(std::isfinite(mean), "mean must be finite.");
    require(goal >= 0 && std::isfinite(goal), "goal must be positive, or 0 for the default.");
    const Link& chosen = find_link(link != nullptr ? link : "identity");
    require_memory(40 * static_cast<double>(cells), "The evidence");
    Settings settings(options);
    settings.run([&] {
      const Team& team = settings.threads();
      OwnedModel owned(*prior, OwnedModel::Kind::kGaussian, observations, count, false, team);
      const Model& given = owned.model();
      Model model(Prior(given.space(), given.prior().variances(), mean, team), chosen,
                  Field::kValue, given.observations(), team);
      const LogEvidence found = log_evidence(model, goal, seed);
      value_target[0] = found.value;
      error_target[0] = found.error;
      if (!found.warning.empty()) throw Failure(FW_UNRELIABLE, found.warning);
    });
  });
}
