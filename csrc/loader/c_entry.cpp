// libfieldwright, whose functions hand over to the best build of the C interface.
#include <dlfcn.h>

#include <cfenv>

#include "fieldwright/fieldwright.h"
#include "loader/loader.hpp"

namespace {

const fieldwright::loader::Loaded& core() {
  static const auto loaded = [] {
    std::fenv_t callers;  // which may trap what the core's initialisers compute
    std::feholdexcept(&callers);
    const auto result = fieldwright::loader::load_best_build("fieldwright-builds/c-");
    std::fesetenv(&callers);
    return result;
  }();
  return loaded;
}

// The core's function of this name, or null.
template <auto Function>
auto in_core(const char* name) {
  static const auto found =
      reinterpret_cast<decltype(Function)>(core().library ? dlsym(core().library, name) : nullptr);
  return found;
}

template <auto Function, typename... Arguments>
fw_status forward(const char* name, Arguments... arguments) {
  const auto function = in_core<Function>(name);
  return function == nullptr ? fw_status{FW_UNAVAILABLE} : function(arguments...);
}

template <auto Function, typename Handle, typename... Arguments>
fw_status create(const char* name, Handle** handle, Arguments... arguments) {
  if (handle != nullptr) *handle = nullptr;
  return forward<Function>(name, arguments..., handle);
}

template <auto Function, typename Handle>
void destroy(const char* name, Handle* handle) {
  if (const auto function = in_core<Function>(name)) function(handle);
}

}  // namespace

int fw_version() { return FW_VERSION; }

const char* fw_last_error() {
  const auto function = in_core<fw_last_error>(__func__);
  return function == nullptr ? core().error.data() : function();
}

const char* fw_instruction_set() {
  const auto function = in_core<fw_instruction_set>(__func__);
  return function == nullptr ? nullptr : function();
}

fw_status fw_grid_create(const size_t* shape, const double* box, size_t axes, fw_space** space) {
  return create<fw_grid_create>(__func__, space, shape, box, axes);
}

fw_status fw_sphere_create(size_t nside, size_t lmax, fw_space** space) {
  return create<fw_sphere_create>(__func__, space, nside, lmax);
}

void fw_space_destroy(fw_space* space) { destroy<fw_space_destroy>(__func__, space); }

fw_status fw_space_sizes(const fw_space* space, size_t* cells, size_t* shells) {
  return forward<fw_space_sizes>(__func__, space, cells, shells);
}

fw_status fw_space_wavenumbers(const fw_space* space, double* k, size_t shells) {
  return forward<fw_space_wavenumbers>(__func__, space, k, shells);
}

fw_status fw_prior_create(const fw_space* space, const double* power, size_t shells,
                          fw_prior** prior) {
  return create<fw_prior_create>(__func__, prior, space, power, shells);
}

void fw_prior_destroy(fw_prior* prior) { destroy<fw_prior_destroy>(__func__, prior); }

fw_status fw_prior_draw(const fw_prior* prior, uint64_t seed, double* field, size_t cells,
                        const fw_options* options) {
  return forward<fw_prior_draw>(__func__, prior, seed, field, cells, options);
}

fw_status fw_covariance_create(const fw_prior* prior, const fw_options* options,
                               fw_covariance** covariance) {
  return create<fw_covariance_create>(__func__, covariance, prior, options);
}

void fw_covariance_destroy(fw_covariance* covariance) {
  destroy<fw_covariance_destroy>(__func__, covariance);
}

fw_status fw_covariance_apply(fw_covariance* covariance, const double* input, double* output,
                              size_t cells) {
  return forward<fw_covariance_apply>(__func__, covariance, input, output, cells);
}

fw_status fw_conjugate_gradient(const fw_matrix* matrix, const double* b, double* x, size_t length,
                                const fw_options* options, fw_report* report) {
  return forward<fw_conjugate_gradient>(__func__, matrix, b, x, length, options, report);
}

fw_status fw_wiener_create(const fw_prior* prior, const fw_observation* observations, size_t count,
                           const fw_options* options, fw_wiener** wiener) {
  return create<fw_wiener_create>(__func__, wiener, prior, observations, count, options);
}

void fw_wiener_destroy(fw_wiener* wiener) { destroy<fw_wiener_destroy>(__func__, wiener); }

fw_status fw_wiener_mean(fw_wiener* wiener, double* field, size_t cells, fw_report* report) {
  return forward<fw_wiener_mean>(__func__, wiener, field, cells, report);
}

fw_status fw_wiener_draw(fw_wiener* wiener, uint64_t seed, uint64_t number, double* field,
                         size_t cells, fw_report* report) {
  return forward<fw_wiener_draw>(__func__, wiener, seed, number, field, cells, report);
}

fw_status fw_poisson_filter(const fw_prior* prior, int power_of, const fw_observation* observations,
                            size_t count, double* delta, double* latent, size_t cells,
                            const fw_options* options, fw_report* report) {
  return forward<fw_poisson_filter>(__func__, prior, power_of, observations, count, delta, latent,
                                    cells, options, report);
}

fw_status fw_gibbs_create(const fw_prior* prior, const fw_observation* observations, size_t count,
                          const fw_chain* chain, const fw_options* options, fw_gibbs** gibbs) {
  return create<fw_gibbs_create>(__func__, gibbs, prior, observations, count, chain, options);
}

void fw_gibbs_destroy(fw_gibbs* gibbs) { destroy<fw_gibbs_destroy>(__func__, gibbs); }

fw_status fw_gibbs_step(fw_gibbs* gibbs, double* amplitudes, size_t bins, double* field,
                        size_t cells, fw_report* report) {
  return forward<fw_gibbs_step>(__func__, gibbs, amplitudes, bins, field, cells, report);
}

fw_status fw_gaunt(const int32_t* rows, double* values, size_t count, const fw_options* options) {
  return forward<fw_gaunt>(__func__, rows, values, count, options);
}

fw_status fw_mask_coefficients(fw_function mask, void* user, double* coefficients, size_t count,
                               const fw_options* options) {
  return forward<fw_mask_coefficients>(__func__, mask, user, coefficients, count, options);
}

fw_status fw_mask_matrices(const double* coefficients, size_t count, size_t lmax, size_t data_lmax,
                           size_t first_order, size_t last_order, double* matrices, size_t length,
                           const fw_options* options) {
  return forward<fw_mask_matrices>(__func__, coefficients, count, lmax, data_lmax, first_order,
                                   last_order, matrices, length, options);
}

fw_status fw_remover_create(const fw_space* sphere, const fw_mask* mask, const fw_options* options,
                            fw_remover** remover) {
  return create<fw_remover_create>(__func__, remover, sphere, mask, options);
}

void fw_remover_destroy(fw_remover* remover) { destroy<fw_remover_destroy>(__func__, remover); }

fw_status fw_remover_solve(fw_remover* remover, const double* masked_map, double* field,
                           size_t pixels, double* alm, size_t alm_length, fw_report* report) {
  return forward<fw_remover_solve>(__func__, remover, masked_map, field, pixels, alm, alm_length,
                                   report);
}
