#include "capi/estimate.hpp"

#include "capi/arguments.hpp"
#include "capi/call.hpp"

using namespace fieldwright;
using namespace fieldwright::capi;

namespace {

void write_if_wanted(const Values& values, double* target, size_t length, const char* name) {
  if (target != nullptr)
    std::ranges::copy(values, array(target, length, values.size(), name).begin());
}

}  // namespace

void fw_estimate_destroy(fw_estimate* estimate) { delete estimate; }

fw_status fw_estimate_sizes(const fw_estimate* estimate, size_t* bins, size_t* draws) {
  return guarded([&] {
    pointee(bins, "bins") = pointee(estimate, "estimate").k.size();
    pointee(draws, "draws") = estimate->draws.size();
  });
}

fw_status fw_estimate_field(const fw_estimate* estimate, double* field, double* deviations,
                            size_t cells) {
  return guarded([&] {
    require_pointer(field, "field");
    write_if_wanted(pointee(estimate, "estimate").field, field, cells, "field");
    write_if_wanted(estimate->deviations, deviations, cells, "deviations");
  });
}

fw_status fw_estimate_latent(const fw_estimate* estimate, double* latent, double* deviations,
                             size_t cells) {
  return guarded([&] {
    require_pointer(latent, "latent");
    const bool own = !pointee(estimate, "estimate").latent.empty();
    write_if_wanted(own ? estimate->latent : estimate->field, latent, cells, "latent");
    write_if_wanted(own ? estimate->latent_deviations : estimate->deviations, deviations, cells,
                    "deviations");
  });
}

fw_status fw_estimate_draw(const fw_estimate* estimate, size_t number, double* field,
                           size_t cells) {
  return guarded([&] {
    require_pointer(field, "field");
    require(number < pointee(estimate, "estimate").draws.size(),
            "There is no such draw. Set keep_samples in the search, and count from 0.");
    write_if_wanted(estimate->draws[number], field, cells, "field");
  });
}

fw_status fw_estimate_spectrum(const fw_estimate* estimate, double* k, double* power,
                               double* log_covariance, size_t bins) {
  return guarded([&] {
    require_pointer(k, "k");
    require_pointer(power, "power");
    require(!pointee(estimate, "estimate").k.empty(), "The spectrum was given, so none was found.");
    write_if_wanted(estimate->k, k, bins, "k");
    write_if_wanted(estimate->spectrum.power, power, bins, "power");
    write_if_wanted(estimate->spectrum.log_covariance, log_covariance, bins * bins,
                    "log_covariance");
  });
}

fw_status fw_estimate_spectra(const fw_estimate* estimate, double* power, size_t length) {
  return guarded([&] {
    require_pointer(power, "power");
    require(!pointee(estimate, "estimate").spectra.empty(),
            "This is for a polarised sphere. Use fw_estimate_spectrum.");
    write_if_wanted(estimate->spectra, power, length, "power");
  });
}

fw_status fw_estimate_noise(const fw_estimate* estimate, size_t observation, double* variances,
                            size_t length) {
  return guarded([&] {
    require_pointer(variances, "variances");
    const auto& learnt = pointee(estimate, "estimate").variances;
    require(observation < learnt.size() && !learnt[observation].empty(),
            "No noise was learnt for this observation. Set learn_noise in the search, and count "
            "from 0.");
    write_if_wanted(learnt[observation], variances, length, "variances");
  });
}

fw_status fw_estimate_gains(const fw_estimate* estimate, double* gains, size_t length) {
  return guarded([&] {
    require_pointer(gains, "gains");
    require(!pointee(estimate, "estimate").gains.empty(),
            "No gains were inferred. Give an observation its stations.");
    write_if_wanted(estimate->gains, gains, length, "gains");
  });
}

fw_status fw_estimate_fit(const fw_estimate* estimate, fw_fit* fit) {
  return guarded([&] {
    require_struct_size(pointee(fit, "fit").size, sizeof(fw_fit), "fit");
    const Fit& found = pointee(estimate, "estimate").fit;
    *fit = {fit->size, static_cast<std::int64_t>(found.misfit), found.p_value,
            found.residual_ratio};
    if (found.misfit != Misfit::kNone) throw Failure(FW_UNRELIABLE, found.cause);
  });
}
