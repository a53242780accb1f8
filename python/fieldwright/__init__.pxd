# Generated from fieldwright.h by `make declarations`. Do not edit.
# Cython declarations of the C interface, for `cimport fieldwright`.

from libc.stdint cimport int32_t, int64_t, uint64_t


cdef extern from "fieldwright/fieldwright.h" nogil:
    ctypedef int fw_status
    ctypedef struct fw_space
    ctypedef struct fw_prior
    ctypedef struct fw_covariance
    ctypedef struct fw_shear
    ctypedef struct fw_wiener
    ctypedef struct fw_gibbs
    ctypedef struct fw_sampler
    ctypedef struct fw_estimate
    ctypedef struct fw_joint
    ctypedef struct fw_remover
    ctypedef int (*fw_progress)(double fraction_done, void* user) noexcept nogil
    ctypedef int (*fw_function)(const double* input, size_t inputs, double* output,
        size_t outputs, void* user) noexcept nogil
    ctypedef int (*fw_all_reduce)(double* values, size_t count, int operation,
        void* user) noexcept nogil
    ctypedef int (*fw_all_to_all)(const void* send, const int* send_counts,
        const int* send_offsets, void* receive, const int* receive_counts,
        const int* receive_offsets, size_t ranks, void* user) noexcept nogil
    ctypedef void (*fw_release)(void* user) noexcept nogil

    enum:
        FW_VERSION
        FW_OK
        FW_NOT_CONVERGED
        FW_UNRELIABLE
        FW_INVALID_ARGUMENT
        FW_OUT_OF_MEMORY
        FW_CANCELLED
        FW_CALLBACK_FAILED
        FW_UNAVAILABLE
        FW_INTERNAL_ERROR
        FW_STOKES_QU
        FW_STOKES_IQU
        FW_SUM
        FW_MAX
        FW_BLOCK_BYTES
        FW_GAUSSIAN
        FW_POISSON
        FW_PURE_E
        FW_PURE_B
        FW_POWER_OF_DENSITY
        FW_POWER_OF_LOG
        FW_FITS
        FW_NOISE_TOO_SMALL
        FW_NOISE_TOO_LARGE
        FW_WRONG_SPECTRUM
        FW_MISSING_BEAM
        FW_WRONG_SELECTION
        FW_WRONG_MEAN
        FW_OUTLIERS
        FW_NOISE_AS_GIVEN
        FW_NOISE_SCALE
        FW_NOISE_OF_EACH

    ctypedef struct fw_options:
        size_t size
        double tol
        size_t max_iterations
        size_t threads
        fw_progress progress
        void* progress_user

    ctypedef struct fw_report:
        size_t size
        size_t iterations
        size_t transforms
        double error
        double error_bound

    ctypedef struct fw_ranks:
        size_t size
        size_t rank
        size_t count
        fw_all_reduce all_reduce
        fw_all_to_all all_to_all
        fw_release release
        void* user

    ctypedef struct fw_matrix:
        size_t size
        fw_function apply
        fw_function precondition
        void* user
        double least_eigenvalue

    ctypedef struct fw_observation:
        size_t size
        int64_t likelihood
        const double* values
        size_t value_count
        const double* scales
        size_t scale_count
        double bias
        const double* beam
        size_t shells
        fw_function response
        fw_function adjoint
        void* user
        const double* covariance
        size_t covariance_count
        fw_function noise
        const fw_shear* shear
        const int32_t* stations
        const int32_t* intervals
        const double* uv
        const double* gain_errors
        size_t station_count

    ctypedef struct fw_chain:
        size_t size
        const double* edges
        size_t edge_count
        const double* start
        uint64_t seed
        uint64_t number
        size_t warmup
        int64_t plain
        double prior_index
        double prior_modes
        double prior_factor

    ctypedef struct fw_fit:
        size_t size
        int64_t misfit
        double p_value
        double residual_ratio

    ctypedef struct fw_search:
        size_t size
        const double* edges
        size_t edge_count
        const double* power
        size_t shells
        double smoothness
        int64_t has_mean
        double mean
        size_t samples
        int64_t keep_samples
        size_t max_steps
        uint64_t seed
        double alpha
        double q
        int64_t learn_noise
        double resolution
        int64_t has_edge_prior
        double edge_scale

    ctypedef struct fw_mask:
        size_t size
        const double* values
        size_t pixels
        const double* power
        const double* noise_power
        const double* regularization
        size_t shells
        const double* noise_variance
        size_t variance_count

    fw_options fw_default_options()
    fw_report fw_default_report()
    fw_ranks fw_default_ranks()
    fw_matrix fw_default_matrix()
    fw_observation fw_default_observation()
    fw_chain fw_default_chain()
    fw_fit fw_default_fit()
    fw_search fw_default_search()
    fw_mask fw_default_mask()

    const char* fw_last_error()
    int fw_version()
    const char* fw_instruction_set()
    fw_status fw_grid_create(const size_t* shape, const double* box, size_t axes,
        fw_space** space)
    fw_status fw_sphere_create(size_t nside, size_t lmax, fw_space** space)
    fw_status fw_polarised_sphere_create(size_t nside, size_t lmax, int stokes, fw_space** space)
    void fw_space_destroy(fw_space* space)
    fw_status fw_space_sizes(const fw_space* space, size_t* cells, size_t* shells)
    fw_status fw_space_wavenumbers(const fw_space* space, double* k, size_t shells)
    fw_status fw_prior_create(const fw_space* space, const double* power, size_t shells,
        fw_prior** prior)
    void fw_prior_destroy(fw_prior* prior)
    fw_status fw_prior_draw(const fw_prior* prior, uint64_t seed, double* field, size_t cells,
        const fw_options* options)
    fw_status fw_covariance_create(const fw_prior* prior, const fw_options* options,
        fw_covariance** covariance)
    void fw_covariance_destroy(fw_covariance* covariance)
    fw_status fw_covariance_apply(fw_covariance* covariance, const double* input, double* output,
        size_t cells)
    fw_status fw_distributed_grid_create(const size_t* shape, const double* box, size_t axes,
        size_t planes, const fw_ranks* ranks, fw_space** space)
    fw_status fw_conjugate_gradient(const fw_matrix* matrix, const double* b, double* x,
        size_t length, const fw_options* options, fw_report* report)
    fw_status fw_shear_create(const fw_space* space, const double* positions, size_t coordinates,
        const fw_options* options, fw_shear** shear)
    void fw_shear_destroy(fw_shear* shear)
    fw_status fw_shear_apply(fw_shear* shear, const double* field, size_t cells, double* values,
        size_t value_count)
    fw_status fw_shear_adjoint(fw_shear* shear, const double* values, size_t value_count,
        double* field, size_t cells)
    fw_status fw_wiener_create(const fw_prior* prior, const fw_observation* observations,
        size_t count, const fw_options* options, fw_wiener** wiener)
    fw_status fw_pure_wiener_create(const fw_prior* prior, int pure,
        const fw_observation* observations, size_t count, const fw_options* options,
        fw_wiener** wiener)
    void fw_wiener_destroy(fw_wiener* wiener)
    fw_status fw_wiener_mean(fw_wiener* wiener, double* field, size_t cells, fw_report* report)
    fw_status fw_wiener_draw(fw_wiener* wiener, uint64_t seed, uint64_t number, double* field,
        size_t cells, fw_report* report)
    fw_status fw_poisson_filter(const fw_prior* prior, int power_of,
        const fw_observation* observations, size_t count, double* delta, double* latent,
        size_t cells, const fw_options* options, fw_report* report)
    fw_status fw_gibbs_create(const fw_prior* prior, const fw_observation* observations,
        size_t count, const fw_chain* chain, const fw_options* options, fw_gibbs** gibbs)
    void fw_gibbs_destroy(fw_gibbs* gibbs)
    fw_status fw_gibbs_step(fw_gibbs* gibbs, double* amplitudes, size_t bins, double* field,
        size_t cells, fw_report* report)
    fw_status fw_gibbs_spectra(fw_gibbs* gibbs, double* power, size_t length)
    fw_status fw_sampler_create(const fw_prior* prior, int power_of,
        const fw_observation* observations, size_t count, const fw_chain* chain,
        const fw_options* options, fw_sampler** sampler)
    void fw_sampler_destroy(fw_sampler* sampler)
    fw_status fw_sampler_step(fw_sampler* sampler, double* delta, double* latent, size_t cells,
        fw_report* report)
    fw_status fw_linear_fit(const fw_prior* prior, const fw_observation* observations,
        size_t count, double* residuals, size_t length, const fw_options* options, fw_fit* fit)
    fw_status fw_poisson_fit(const fw_prior* prior, int power_of,
        const fw_observation* observations, size_t count, const double* latent, size_t cells,
        double* residuals, size_t length, const fw_options* options, fw_fit* fit)
    fw_status fw_log_evidence(const fw_prior* prior, const char* link, double mean,
        const fw_observation* observations, size_t count, uint64_t seed, double goal,
        const fw_options* options, double* value, double* error)
    fw_status fw_critical_filter(const fw_space* space, const char* link,
        const fw_observation* observations, size_t count, const fw_search* search,
        const fw_options* options, fw_report* report, fw_estimate** estimate)
    fw_status fw_nonlinear_filter(const fw_space* space, const char* link,
        const fw_observation* observations, size_t count, const fw_search* search,
        const fw_options* options, fw_report* report, fw_estimate** estimate)
    void fw_estimate_destroy(fw_estimate* estimate)
    fw_status fw_estimate_sizes(const fw_estimate* estimate, size_t* bins, size_t* draws)
    fw_status fw_estimate_field(const fw_estimate* estimate, double* field, double* deviations,
        size_t cells)
    fw_status fw_estimate_latent(const fw_estimate* estimate, double* latent, double* deviations,
        size_t cells)
    fw_status fw_estimate_draw(const fw_estimate* estimate, size_t number, double* field,
        size_t cells)
    fw_status fw_estimate_spectrum(const fw_estimate* estimate, double* k, double* power,
        double* log_covariance, size_t bins)
    fw_status fw_estimate_spectra(const fw_estimate* estimate, double* power, size_t length)
    fw_status fw_estimate_noise(const fw_estimate* estimate, size_t observation,
        double* variances, size_t length)
    fw_status fw_estimate_edge_scale(const fw_estimate* estimate, double* scale)
    fw_status fw_estimate_gains(const fw_estimate* estimate, double* gains, size_t length)
    fw_status fw_estimate_fit(const fw_estimate* estimate, fw_fit* fit)
    fw_status fw_joint_create(const fw_space* space, const char* link,
        const fw_observation* observations, size_t count, const fw_search* search,
        const fw_chain* chain, const fw_options* options, fw_joint** joint)
    void fw_joint_destroy(fw_joint* joint)
    fw_status fw_joint_step(fw_joint* joint, double* field, double* latent, size_t cells,
        fw_report* report)
    fw_status fw_joint_parameters(fw_joint* joint, double* power, size_t shells, double* noise,
        size_t count)
    fw_status fw_joint_gains(fw_joint* joint, double* gains, size_t length)
    fw_status fw_gaunt(const int32_t* rows, double* values, size_t count,
        const fw_options* options)
    fw_status fw_mask_coefficients(fw_function mask, void* user, double* coefficients,
        size_t count, const fw_options* options)
    fw_status fw_mask_matrices(const double* coefficients, size_t count, size_t lmax,
        size_t data_lmax, size_t first_order, size_t last_order, double* matrices, size_t length,
        const fw_options* options)
    fw_status fw_remover_create(const fw_space* sphere, const fw_mask* mask,
        const fw_options* options, fw_remover** remover)
    void fw_remover_destroy(fw_remover* remover)
    fw_status fw_remover_solve(fw_remover* remover, const double* masked_map, double* field,
        size_t pixels, double* alm, size_t alm_length, fw_report* report)
    fw_status fw_remover_std(fw_remover* remover, uint64_t seed, size_t draws, double* deviations,
        size_t pixels, fw_report* report)
