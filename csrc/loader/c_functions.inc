// Generated from fieldwright.h by `make declarations`. Do not edit.

const char* fw_instruction_set() {
  return forward<fw_instruction_set>(__func__);
}

fw_status fw_grid_create(const size_t* shape, const double* box, size_t axes, fw_space** space) {
  if (space != nullptr) *space = nullptr;
  return forward<fw_grid_create>(__func__, shape, box, axes, space);
}

fw_status fw_sphere_create(size_t nside, size_t lmax, fw_space** space) {
  if (space != nullptr) *space = nullptr;
  return forward<fw_sphere_create>(__func__, nside, lmax, space);
}

fw_status fw_polarised_sphere_create(size_t nside, size_t lmax, int stokes, fw_space** space) {
  if (space != nullptr) *space = nullptr;
  return forward<fw_polarised_sphere_create>(__func__, nside, lmax, stokes, space);
}

void fw_space_destroy(fw_space* space) {
  forward<fw_space_destroy>(__func__, space);
}

fw_status fw_space_sizes(const fw_space* space, size_t* cells, size_t* shells) {
  return forward<fw_space_sizes>(__func__, space, cells, shells);
}

fw_status fw_space_wavenumbers(const fw_space* space, double* k, size_t shells) {
  return forward<fw_space_wavenumbers>(__func__, space, k, shells);
}

fw_status fw_prior_create(const fw_space* space, const double* power, size_t shells,
    fw_prior** prior) {
  if (prior != nullptr) *prior = nullptr;
  return forward<fw_prior_create>(__func__, space, power, shells, prior);
}

void fw_prior_destroy(fw_prior* prior) {
  forward<fw_prior_destroy>(__func__, prior);
}

fw_status fw_prior_draw(const fw_prior* prior, uint64_t seed, double* field, size_t cells,
    const fw_options* options) {
  return forward<fw_prior_draw>(__func__, prior, seed, field, cells, options);
}

fw_status fw_covariance_create(const fw_prior* prior, const fw_options* options,
    fw_covariance** covariance) {
  if (covariance != nullptr) *covariance = nullptr;
  return forward<fw_covariance_create>(__func__, prior, options, covariance);
}

void fw_covariance_destroy(fw_covariance* covariance) {
  forward<fw_covariance_destroy>(__func__, covariance);
}

fw_status fw_covariance_apply(fw_covariance* covariance, const double* input, double* output,
    size_t cells) {
  return forward<fw_covariance_apply>(__func__, covariance, input, output, cells);
}

fw_status fw_distributed_grid_create(const size_t* shape, const double* box, size_t axes,
    size_t planes, const fw_ranks* ranks, fw_space** space) {
  if (space != nullptr) *space = nullptr;
  return forward<fw_distributed_grid_create>(__func__, shape, box, axes, planes, ranks, space);
}

fw_status fw_conjugate_gradient(const fw_matrix* matrix, const double* b, double* x,
    size_t length, const fw_options* options, fw_report* report) {
  return forward<fw_conjugate_gradient>(__func__, matrix, b, x, length, options, report);
}

fw_status fw_shear_create(const fw_space* space, const double* positions, size_t coordinates,
    const fw_options* options, fw_shear** shear) {
  if (shear != nullptr) *shear = nullptr;
  return forward<fw_shear_create>(__func__, space, positions, coordinates, options, shear);
}

void fw_shear_destroy(fw_shear* shear) {
  forward<fw_shear_destroy>(__func__, shear);
}

fw_status fw_shear_apply(fw_shear* shear, const double* field, size_t cells, double* values,
    size_t value_count) {
  return forward<fw_shear_apply>(__func__, shear, field, cells, values, value_count);
}

fw_status fw_shear_adjoint(fw_shear* shear, const double* values, size_t value_count,
    double* field, size_t cells) {
  return forward<fw_shear_adjoint>(__func__, shear, values, value_count, field, cells);
}

fw_status fw_wiener_create(const fw_prior* prior, const fw_observation* observations,
    size_t count, const fw_options* options, fw_wiener** wiener) {
  if (wiener != nullptr) *wiener = nullptr;
  return forward<fw_wiener_create>(__func__, prior, observations, count, options, wiener);
}

fw_status fw_pure_wiener_create(const fw_prior* prior, int pure,
    const fw_observation* observations, size_t count, const fw_options* options,
    fw_wiener** wiener) {
  if (wiener != nullptr) *wiener = nullptr;
  return forward<fw_pure_wiener_create>(__func__, prior, pure, observations, count, options,
      wiener);
}

void fw_wiener_destroy(fw_wiener* wiener) {
  forward<fw_wiener_destroy>(__func__, wiener);
}

fw_status fw_wiener_mean(fw_wiener* wiener, double* field, size_t cells, fw_report* report) {
  return forward<fw_wiener_mean>(__func__, wiener, field, cells, report);
}

fw_status fw_wiener_draw(fw_wiener* wiener, uint64_t seed, uint64_t number, double* field,
    size_t cells, fw_report* report) {
  return forward<fw_wiener_draw>(__func__, wiener, seed, number, field, cells, report);
}

fw_status fw_poisson_filter(const fw_prior* prior, int power_of,
    const fw_observation* observations, size_t count, double* delta, double* latent, size_t cells,
    const fw_options* options, fw_report* report) {
  return forward<fw_poisson_filter>(__func__, prior, power_of, observations, count, delta, latent,
      cells, options, report);
}

fw_status fw_gibbs_create(const fw_prior* prior, const fw_observation* observations, size_t count,
    const fw_chain* chain, const fw_options* options, fw_gibbs** gibbs) {
  if (gibbs != nullptr) *gibbs = nullptr;
  return forward<fw_gibbs_create>(__func__, prior, observations, count, chain, options, gibbs);
}

void fw_gibbs_destroy(fw_gibbs* gibbs) {
  forward<fw_gibbs_destroy>(__func__, gibbs);
}

fw_status fw_gibbs_step(fw_gibbs* gibbs, double* amplitudes, size_t bins, double* field,
    size_t cells, fw_report* report) {
  return forward<fw_gibbs_step>(__func__, gibbs, amplitudes, bins, field, cells, report);
}

fw_status fw_gibbs_spectra(fw_gibbs* gibbs, double* power, size_t length) {
  return forward<fw_gibbs_spectra>(__func__, gibbs, power, length);
}

fw_status fw_sampler_create(const fw_prior* prior, int power_of,
    const fw_observation* observations, size_t count, const fw_chain* chain,
    const fw_options* options, fw_sampler** sampler) {
  if (sampler != nullptr) *sampler = nullptr;
  return forward<fw_sampler_create>(__func__, prior, power_of, observations, count, chain,
      options, sampler);
}

void fw_sampler_destroy(fw_sampler* sampler) {
  forward<fw_sampler_destroy>(__func__, sampler);
}

fw_status fw_sampler_step(fw_sampler* sampler, double* delta, double* latent, size_t cells,
    fw_report* report) {
  return forward<fw_sampler_step>(__func__, sampler, delta, latent, cells, report);
}

fw_status fw_linear_fit(const fw_prior* prior, const fw_observation* observations, size_t count,
    double* residuals, size_t length, const fw_options* options, fw_fit* fit) {
  return forward<fw_linear_fit>(__func__, prior, observations, count, residuals, length, options,
      fit);
}

fw_status fw_poisson_fit(const fw_prior* prior, int power_of, const fw_observation* observations,
    size_t count, const double* latent, size_t cells, double* residuals, size_t length,
    const fw_options* options, fw_fit* fit) {
  return forward<fw_poisson_fit>(__func__, prior, power_of, observations, count, latent, cells,
      residuals, length, options, fit);
}

fw_status fw_log_evidence(const fw_prior* prior, const char* link, double mean,
    const fw_observation* observations, size_t count, uint64_t seed, double goal,
    const fw_options* options, double* value, double* error) {
  return forward<fw_log_evidence>(__func__, prior, link, mean, observations, count, seed, goal,
      options, value, error);
}

fw_status fw_critical_filter(const fw_space* space, const char* link,
    const fw_observation* observations, size_t count, const fw_search* search,
    const fw_options* options, fw_report* report, fw_estimate** estimate) {
  if (estimate != nullptr) *estimate = nullptr;
  return forward<fw_critical_filter>(__func__, space, link, observations, count, search, options,
      report, estimate);
}

fw_status fw_nonlinear_filter(const fw_space* space, const char* link,
    const fw_observation* observations, size_t count, const fw_search* search,
    const fw_options* options, fw_report* report, fw_estimate** estimate) {
  if (estimate != nullptr) *estimate = nullptr;
  return forward<fw_nonlinear_filter>(__func__, space, link, observations, count, search, options,
      report, estimate);
}

void fw_estimate_destroy(fw_estimate* estimate) {
  forward<fw_estimate_destroy>(__func__, estimate);
}

fw_status fw_estimate_sizes(const fw_estimate* estimate, size_t* bins, size_t* draws) {
  return forward<fw_estimate_sizes>(__func__, estimate, bins, draws);
}

fw_status fw_estimate_field(const fw_estimate* estimate, double* field, double* deviations,
    size_t cells) {
  return forward<fw_estimate_field>(__func__, estimate, field, deviations, cells);
}

fw_status fw_estimate_latent(const fw_estimate* estimate, double* latent, double* deviations,
    size_t cells) {
  return forward<fw_estimate_latent>(__func__, estimate, latent, deviations, cells);
}

fw_status fw_estimate_draw(const fw_estimate* estimate, size_t number, double* field,
    size_t cells) {
  return forward<fw_estimate_draw>(__func__, estimate, number, field, cells);
}

fw_status fw_estimate_spectrum(const fw_estimate* estimate, double* k, double* power,
    double* log_covariance, size_t bins) {
  return forward<fw_estimate_spectrum>(__func__, estimate, k, power, log_covariance, bins);
}

fw_status fw_estimate_spectra(const fw_estimate* estimate, double* power, size_t length) {
  return forward<fw_estimate_spectra>(__func__, estimate, power, length);
}

fw_status fw_estimate_noise(const fw_estimate* estimate, size_t observation, double* variances,
    size_t length) {
  return forward<fw_estimate_noise>(__func__, estimate, observation, variances, length);
}

fw_status fw_estimate_edge_scale(const fw_estimate* estimate, double* scale) {
  return forward<fw_estimate_edge_scale>(__func__, estimate, scale);
}

fw_status fw_estimate_gains(const fw_estimate* estimate, double* gains, size_t length) {
  return forward<fw_estimate_gains>(__func__, estimate, gains, length);
}

fw_status fw_estimate_fit(const fw_estimate* estimate, fw_fit* fit) {
  return forward<fw_estimate_fit>(__func__, estimate, fit);
}

fw_status fw_joint_create(const fw_space* space, const char* link,
    const fw_observation* observations, size_t count, const fw_search* search,
    const fw_chain* chain, const fw_options* options, fw_joint** joint) {
  if (joint != nullptr) *joint = nullptr;
  return forward<fw_joint_create>(__func__, space, link, observations, count, search, chain,
      options, joint);
}

void fw_joint_destroy(fw_joint* joint) {
  forward<fw_joint_destroy>(__func__, joint);
}

fw_status fw_joint_step(fw_joint* joint, double* field, double* latent, size_t cells,
    fw_report* report) {
  return forward<fw_joint_step>(__func__, joint, field, latent, cells, report);
}

fw_status fw_joint_parameters(fw_joint* joint, double* power, size_t shells, double* noise,
    size_t count) {
  return forward<fw_joint_parameters>(__func__, joint, power, shells, noise, count);
}

fw_status fw_joint_gains(fw_joint* joint, double* gains, size_t length) {
  return forward<fw_joint_gains>(__func__, joint, gains, length);
}

fw_status fw_gaunt(const int32_t* rows, double* values, size_t count, const fw_options* options) {
  return forward<fw_gaunt>(__func__, rows, values, count, options);
}

fw_status fw_mask_coefficients(fw_function mask, void* user, double* coefficients, size_t count,
    const fw_options* options) {
  return forward<fw_mask_coefficients>(__func__, mask, user, coefficients, count, options);
}

fw_status fw_mask_matrices(const double* coefficients, size_t count, size_t lmax,
    size_t data_lmax, size_t first_order, size_t last_order, double* matrices, size_t length,
    const fw_options* options) {
  return forward<fw_mask_matrices>(__func__, coefficients, count, lmax, data_lmax, first_order,
      last_order, matrices, length, options);
}

fw_status fw_remover_create(const fw_space* sphere, const fw_mask* mask,
    const fw_options* options, fw_remover** remover) {
  if (remover != nullptr) *remover = nullptr;
  return forward<fw_remover_create>(__func__, sphere, mask, options, remover);
}

void fw_remover_destroy(fw_remover* remover) {
  forward<fw_remover_destroy>(__func__, remover);
}

fw_status fw_remover_solve(fw_remover* remover, const double* masked_map, double* field,
    size_t pixels, double* alm, size_t alm_length, fw_report* report) {
  return forward<fw_remover_solve>(__func__, remover, masked_map, field, pixels, alm, alm_length,
      report);
}

fw_status fw_remover_std(fw_remover* remover, uint64_t seed, size_t draws, double* deviations,
    size_t pixels, fw_report* report) {
  return forward<fw_remover_std>(__func__, remover, seed, draws, deviations, pixels, report);
}
