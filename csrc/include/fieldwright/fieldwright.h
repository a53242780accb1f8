// The C interface of fieldwright. It needs C99 or C++11, and no Python.
//
// Arrays belong to the caller, and are not kept after a call returns. Each is followed by its
// length. A field on a grid is in C order, and a map on the sphere in HEALPix RING order.
//
// A handle keeps alive the handles that it was made from, so they may be destroyed in any order.
// Any number of threads may share a space or a prior, unless it is distributed. Other handles serve
// one call at a time.
//
// A struct starts with its size, which lets later releases add members. Start from the value that
// its fw_default_… function gives. `options` and `report` may be NULL.
#ifndef FIELDWRIGHT_H
#define FIELDWRIGHT_H

#include <stddef.h>
#include <stdint.h>
#include <string.h>

#define FW_VERSION_MAJOR 0
#define FW_VERSION_MINOR 1
#define FW_VERSION_PATCH 0
#define FW_VERSION (FW_VERSION_MAJOR * 10000 + FW_VERSION_MINOR * 100 + FW_VERSION_PATCH)

#define FW_API __attribute__((visibility("default")))

#ifdef __cplusplus
extern "C" {
#endif

// NOLINTBEGIN(performance-enum-size, bugprone-macro-parentheses): this is C.

// --- Errors and versions -------------------------------------------------------------------------

// The values are permanent. After any but the first three, output arrays hold nothing of use.
typedef int fw_status;
enum {
  FW_OK = 0,
  FW_NOT_CONVERGED = 1,  // the result is written, but is less accurate than `tol`
  FW_UNRELIABLE = 2,     // the result is written, but the data or the model do not support it
  FW_INVALID_ARGUMENT = 3,
  FW_OUT_OF_MEMORY = 4,
  FW_CANCELLED = 5,        // by the progress callback
  FW_CALLBACK_FAILED = 6,  // another callback returned a value other than 0
  FW_UNAVAILABLE = 7,      // no build of the core runs on this processor, or its file is missing
  FW_INTERNAL_ERROR = 8
};

// Why this thread's last call did not return FW_OK; empty if it did. Valid until its next call.
FW_API const char* fw_last_error(void);

// The library's FW_VERSION, which may be later than the header's.
FW_API int fw_version(void);

// Such as "AVX2", or NULL if the core is unavailable.
FW_API const char* fw_instruction_set(void);

// --- Options, reports and callbacks --------------------------------------------------------------

// Callbacks run on the calling thread, may call this library, and return 0 to go on.

// Called at the start, after each iteration, and about every 50 ms between them.
typedef int (*fw_progress)(double fraction_done, void* user);

// Writes all of `output`, which does not overlap `input`.
typedef int (*fw_function)(const double* input, size_t inputs, double* output, size_t outputs,
                           void* user);

// A handle keeps the options that it was created with.
typedef struct fw_options {
  size_t size;
  double tol;             // the result's relative L2 error; 0 for 1e-6, or 1e-4 in a Gibbs step
  size_t max_iterations;  // 0 for the method's default
  size_t threads;         // 0 for OMP_NUM_THREADS or else all; the result does not depend on it
  fw_progress progress;
  void* progress_user;
} fw_options;

typedef struct fw_report {
  size_t size;
  size_t iterations;
  size_t transforms;
  double error;  // relative, and estimated; it and its bound are 0 for a Gibbs step
  double error_bound;
} fw_report;

#define FW_ZEROED_(type, name)     \
  type name;                       \
  memset(&(name), 0, sizeof name); \
  (name).size = sizeof name

static inline fw_options fw_default_options(void) {
  FW_ZEROED_(fw_options, options);
  return options;
}

static inline fw_report fw_default_report(void) {
  FW_ZEROED_(fw_report, report);
  return report;
}

// --- Spaces and priors ---------------------------------------------------------------------------

typedef struct fw_space fw_space;

// A periodic grid of 1 to 3 axes, with the cells along each and the box's length along each.
FW_API fw_status fw_grid_create(const size_t* shape, const double* box, size_t axes,
                                fw_space** space);
FW_API fw_status fw_sphere_create(size_t nside, size_t lmax, fw_space** space);

// The maps Q and U, or I, Q and U, follow each other in a field, and E and B, or T, E and B, in the
// shells. Their signs are HEALPix's. It takes no link and no counts, and serves the Wiener and
// critical filters and the Gibbs and joint samplers.
enum { FW_STOKES_QU = 2, FW_STOKES_IQU = 3 };

FW_API fw_status fw_polarised_sphere_create(size_t nside, size_t lmax, int stokes,
                                            fw_space** space);
FW_API void fw_space_destroy(fw_space* space);

// The modes fall into shells of equal k = 2π × frequency, or of equal ℓ.
FW_API fw_status fw_space_sizes(const fw_space* space, size_t* cells, size_t* shells);
FW_API fw_status fw_space_wavenumbers(const fw_space* space, double* k, size_t shells);

// A Gaussian field of mean zero, with P(k) or C_ℓ for each shell. On a polarised sphere any
// cross-spectra follow, so that all are in healpy's order: TT, EE, BB, TE, EB, TB, or EE, BB, EB.
typedef struct fw_prior fw_prior;

FW_API fw_status fw_prior_create(const fw_space* space, const double* power, size_t shells,
                                 fw_prior** prior);
FW_API void fw_prior_destroy(fw_prior* prior);

FW_API fw_status fw_prior_draw(const fw_prior* prior, uint64_t seed, double* field, size_t cells,
                               const fw_options* options);

// The prior's covariance between cells, with the work space to apply it.
typedef struct fw_covariance fw_covariance;

FW_API fw_status fw_covariance_create(const fw_prior* prior, const fw_options* options,
                                      fw_covariance** covariance);
FW_API void fw_covariance_destroy(fw_covariance* covariance);

// `output` may be `input`.
FW_API fw_status fw_covariance_apply(fw_covariance* covariance, const double* input, double* output,
                                     size_t cells);

// --- Distributed grids ---------------------------------------------------------------------------

// With MPI, fw_mpi_grid_create of fieldwright_mpi.h supplies all that this section asks for.

enum { FW_SUM = 0, FW_MAX = 1 };

// As MPI_Allreduce in place. All ranks must get the same bits.
typedef int (*fw_all_reduce)(double* values, size_t count, int operation, void* user);

// As MPI_Alltoallv. The counts and offsets, one for each rank, are in blocks of FW_BLOCK_BYTES.
enum { FW_BLOCK_BYTES = 64 };

typedef int (*fw_all_to_all)(const void* send, const int* send_counts, const int* send_offsets,
                             void* receive, const int* receive_counts, const int* receive_offsets,
                             size_t ranks, void* user);

typedef void (*fw_release)(void* user);

// The processes that share a grid. After an exchange has failed, the grid is of no further use.
typedef struct fw_ranks {
  size_t size;
  size_t rank;  // of this process, from 0
  size_t count;
  fw_all_reduce all_reduce;
  fw_all_to_all all_to_all;
  fw_release release;  // or NULL; called once the grid, if made, and all its handles are destroyed
  void* user;
} fw_ranks;

static inline fw_ranks fw_default_ranks(void) {
  FW_ZEROED_(fw_ranks, ranks);
  return ranks;
}

// A grid of 2 or 3 axes whose first axis is shared out in the order of the ranks. `shape` and `box`
// are the whole grid's, and this rank holds the next `planes` of that axis, which may be none.
// Fields, data and `cells` are then those of this slab, and an empty slab's arrays may be NULL.
// Every rank has all shells.
//
// All ranks must make each call on the grid or on a handle made from it, one call at a time and
// with the same settings, and all get the same status. Only fw_space_sizes and fw_space_wavenumbers
// need no other rank. A `threads` of 0 stands for OMP_NUM_THREADS or else 1.
FW_API fw_status fw_distributed_grid_create(const size_t* shape, const double* box, size_t axes,
                                            size_t planes, const fw_ranks* ranks, fw_space** space);

// --- Conjugate gradients -------------------------------------------------------------------------

// A symmetric, positive definite matrix A.
typedef struct fw_matrix {
  size_t size;
  fw_function apply;
  fw_function precondition;  // a symmetric, positive approximation of A⁻¹, or NULL
  void* user;
  // A lower bound on the eigenvalues of A, which makes the error bound rigorous. If 0, it is
  // estimated, and eigenvalues below about tol times the others may go unnoticed.
  double least_eigenvalue;
} fw_matrix;

static inline fw_matrix fw_default_matrix(void) {
  FW_ZEROED_(fw_matrix, matrix);
  return matrix;
}

// Solves A x = b.
FW_API fw_status fw_conjugate_gradient(const fw_matrix* matrix, const double* b, double* x,
                                       size_t length, const fw_options* options, fw_report* report);

// --- Lensing shear -------------------------------------------------------------------------------

// From the convergence κ to all of γ₁ and then all of γ₂. On a grid of two axes
// γ₁ + iγ₂ = κ (k₀ + ik₁)² / k², and on the sphere those axes are θ and φ.
typedef struct fw_shear fw_shear;

// `positions` may be NULL, for the centres of the cells. It has a pair of numbers for each galaxy:
// its offsets from the corner of the grid's box, or θ and φ in radians.
FW_API fw_status fw_shear_create(const fw_space* space, const double* positions, size_t coordinates,
                                 const fw_options* options, fw_shear** shear);
FW_API void fw_shear_destroy(fw_shear* shear);

FW_API fw_status fw_shear_apply(fw_shear* shear, const double* field, size_t cells, double* values,
                                size_t value_count);
FW_API fw_status fw_shear_adjoint(fw_shear* shear, const double* values, size_t value_count,
                                  double* field, size_t cells);

// --- Observations --------------------------------------------------------------------------------

enum { FW_GAUSSIAN = 0, FW_POISSON = 1 };

// Gaussian: values = response(bias × beam × field) + noise of variance `scales`.
// Poisson: values are counts, with mean scales × response(1 + bias × beam × field).
// A datum is not observed if it is NaN, or has an infinite variance or an expected count of 0.
typedef struct fw_observation {
  size_t size;
  int64_t likelihood;
  const double* values;
  size_t value_count;
  const double* scales;
  size_t scale_count;  // 1 for all values, or value_count
  double bias;
  const double* beam;  // a factor for each shell, or NULL
  size_t shells;
  fw_function response;  // from the cells to the values; NULL if there is one value for each cell
  fw_function adjoint;   // its exact transpose
  void* user;            // must outlive any handle made from this observation
  // Correlated Gaussian noise: its covariance as a matrix, or a function that applies it. `scales`
  // may then be NULL; if given, it marks what is observed, and should be near the diagonal.
  // The matrix may instead be one for each pixel, as [component][component][pixel].
  const double* covariance;
  size_t covariance_count;  // value_count², or value_count times the components
  fw_function noise;
  const fw_shear* shear;  // in the place of `response`, and made from the same fw_space
  // Self-calibration, in the non-linear filter and the joint sampler. The values are visibilities
  // in (re, im) pairs, each times g_p g_q* of its two stations. A gain g is constant in an
  // interval. Its phase is free, and log |g| has a Gaussian prior. Stations and intervals count
  // from 0.
  const int32_t* stations;    // two for each visibility, or −1 twice for one without gains; or NULL
  const int32_t* intervals;   // one for each visibility
  const double* uv;           // two for each visibility, in any one unit
  const double* gain_errors;  // for each station, that prior's deviation; 0 holds |g| at 1
  size_t station_count;
} fw_observation;

static inline fw_observation fw_default_observation(void) {
  FW_ZEROED_(fw_observation, observation);
  observation.bias = 1;
  return observation;
}

// --- The Wiener filter ---------------------------------------------------------------------------

// Given Poisson counts, it is the least-squares filter of Kitaura et al. (2010, Eq. 46).
typedef struct fw_wiener fw_wiener;

FW_API fw_status fw_wiener_create(const fw_prior* prior, const fw_observation* observations,
                                  size_t count, const fw_options* options, fw_wiener** wiener);

// The pure filter of a polarised sphere (Bunn & Wandelt 2017). The other of E and B has an infinite
// variance, and is left out of the field.
enum { FW_PURE_E = 1, FW_PURE_B = 2 };

FW_API fw_status fw_pure_wiener_create(const fw_prior* prior, int pure,
                                       const fw_observation* observations, size_t count,
                                       const fw_options* options, fw_wiener** wiener);
FW_API void fw_wiener_destroy(fw_wiener* wiener);

FW_API fw_status fw_wiener_mean(fw_wiener* wiener, double* field, size_t cells, fw_report* report);

// Posterior draw 0, 1, … of a seed.
FW_API fw_status fw_wiener_draw(fw_wiener* wiener, uint64_t seed, uint64_t number, double* field,
                                size_t cells, fw_report* report);

// --- The Poisson–lognormal filter (Kitaura et al. 2010) ------------------------------------------

enum { FW_POWER_OF_DENSITY = 0, FW_POWER_OF_LOG = 1 };

// The most probable δ. `power_of` says whether the prior's spectrum is that of δ or of log(1 + δ).
// `latent` may be NULL; it gets log(1 + δ).
FW_API fw_status fw_poisson_filter(const fw_prior* prior, int power_of,
                                   const fw_observation* observations, size_t count, double* delta,
                                   double* latent, size_t cells, const fw_options* options,
                                   fw_report* report);

// --- The Gibbs sampler (Jasche et al. 2010) ------------------------------------------------------

// The power in a bin is its amplitude A times the prior's. The density of A is
// A^−(prior_index + prior_modes / 2) exp(−prior_modes / 2A), from 1 / prior_factor to prior_factor.
typedef struct fw_chain {
  size_t size;
  const double* edges;  // of the bins in k or ℓ; modes outside them keep the prior's power
  size_t edge_count;
  const double* start;  // an amplitude for each bin, or NULL for ones
  uint64_t seed;
  uint64_t number;  // chains of one seed with different numbers are independent
  size_t warmup;    // steps that tune the moves; discard them
  int64_t plain;    // if not 0, only the paper's two moves are made
  double prior_index;
  double prior_modes;
  double prior_factor;  // 0 for no limit
} fw_chain;

static inline fw_chain fw_default_chain(void) {
  FW_ZEROED_(fw_chain, chain);
  chain.warmup = 100;
  chain.prior_index = 1;
  chain.prior_modes = 5;
  return chain;
}

typedef struct fw_gibbs fw_gibbs;

FW_API fw_status fw_gibbs_create(const fw_prior* prior, const fw_observation* observations,
                                 size_t count, const fw_chain* chain, const fw_options* options,
                                 fw_gibbs** gibbs);
FW_API void fw_gibbs_destroy(fw_gibbs* gibbs);

// The next joint draw. `field` may be NULL. A step that writes no result leaves the chain as it
// was.
FW_API fw_status fw_gibbs_step(fw_gibbs* gibbs, double* amplitudes, size_t bins, double* field,
                               size_t cells, fw_report* report);

// That draw's power in each shell, followed on a polarised sphere by all cross-spectra. There each
// component has the bins in turn, and `amplitudes` are of its variance given the earlier ones.
FW_API fw_status fw_gibbs_spectra(fw_gibbs* gibbs, double* power, size_t length);

// --- Draws from the Poisson–lognormal posterior --------------------------------------------------

// Hamiltonian Monte Carlo from the maximum. Of the chain it takes the seed, the number and the
// warm-up, which must be at least 20.
typedef struct fw_sampler fw_sampler;

FW_API fw_status fw_sampler_create(const fw_prior* prior, int power_of,
                                   const fw_observation* observations, size_t count,
                                   const fw_chain* chain, const fw_options* options,
                                   fw_sampler** sampler);
FW_API void fw_sampler_destroy(fw_sampler* sampler);

// The next draw of δ. `latent` may be NULL; it gets log(1 + δ). The report counts leapfrog steps as
// iterations. FW_NOT_CONVERGED tells of a trajectory that diverged; its draw counts all the same.
FW_API fw_status fw_sampler_step(fw_sampler* sampler, double* delta, double* latent, size_t cells,
                                 fw_report* report);

// --- Do the data fit the model? ------------------------------------------------------------------

enum {
  FW_FITS = 0,
  FW_NOISE_TOO_SMALL = 1,
  FW_NOISE_TOO_LARGE = 2,
  FW_WRONG_SPECTRUM = 3,
  FW_MISSING_BEAM = 4,
  FW_WRONG_SELECTION = 5,
  FW_WRONG_MEAN = 6,
  FW_OUTLIERS = 7
};

// If they do not, a check returns FW_UNRELIABLE, and fw_last_error gives the cause and its remedy.
typedef struct fw_fit {
  size_t size;
  int64_t misfit;         // the likely cause
  double p_value;         // of the most significant misfit, however small its size
  double residual_ratio;  // the residuals' mean square over what the model predicts
} fw_fit;

static inline fw_fit fw_default_fit(void) {
  FW_ZEROED_(fw_fit, fit);
  return fit;
}

// For the Wiener filter, the Gibbs sampler with a prior of its mean spectrum, and a mask's removal
// given as an observation. `residuals` may be NULL; it gets those of all observations end to end,
// in units of the noise.
FW_API fw_status fw_linear_fit(const fw_prior* prior, const fw_observation* observations,
                               size_t count, double* residuals, size_t length,
                               const fw_options* options, fw_fit* fit);

// For the Poisson–lognormal filter and its sampler, given the filter's `latent`. `residuals` may be
// NULL.
FW_API fw_status fw_poisson_fit(const fw_prior* prior, int power_of,
                                const fw_observation* observations, size_t count,
                                const double* latent, size_t cells, double* residuals,
                                size_t length, const fw_options* options, fw_fit* fit);

// --- Comparing models ----------------------------------------------------------------------------

// The logarithm of the data's density with the field integrated out, and its standard error. The
// observations see f(mean + s), where `link` names f: "identity" (or NULL), "exp", "softplus" or
// "tanh". Counts here have the mean scales × response(bias × beam × f). `goal` is the error to aim
// at; 0 asks for 0.5 up to 4,096 cells, growing as their root. Of the options it takes the threads
// and the callback. FW_UNRELIABLE says that the error is far above the goal, or not to be trusted.
FW_API fw_status fw_log_evidence(const fw_prior* prior, const char* link, double mean,
                                 const fw_observation* observations, size_t count, uint64_t seed,
                                 double goal, const fw_options* options, double* value,
                                 double* error);

// --- Unknown spectra -----------------------------------------------------------------------------

// One factor on each Gaussian observation's variances, or also a larger one for each outlier.
enum { FW_NOISE_AS_GIVEN = 0, FW_NOISE_SCALE = 1, FW_NOISE_OF_EACH = 2 };

// A member that is 0 has its default.
typedef struct fw_search {
  size_t size;
  const double* edges;  // of the bins in k or ℓ, or NULL for bins that are 10% wide
  size_t edge_count;
  const double* power;  // of s in each shell if it is known, or NULL
  size_t shells;
  // How much the spectrum's slope may change over an e-fold of k: by default 10 in the critical
  // filter, and 1 in the non-linear one. Above 1e300, the bins are independent.
  double smoothness;
  int64_t has_mean;  // if not, the mean of s is unknown, or zero for the identity
  double mean;
  size_t samples;  // posterior draws; by default 32
  int64_t keep_samples;
  size_t max_steps;  // of the spectrum; by default 200
  uint64_t seed;
  double alpha;  // these two for the critical filter: each bin's prior is P^−alpha exp(−q / P)
  double q;
  int64_t learn_noise;  // for the non-linear filter
  double resolution;    // the highest k that an interferometer measures; the power falls beyond it
  // For the non-linear filter and the joint sampler on a grid: the differences between neighbours
  // of s have a heavy-tailed prior, which keeps edges. The spectrum is then flat, unless it is
  // given.
  int64_t has_edge_prior;
  double edge_scale;  // of those differences; by default it comes from the data
} fw_search;

static inline fw_search fw_default_search(void) {
  FW_ZEROED_(fw_search, search);
  return search;
}

// A filter's result, which threads may share. It is also made with FW_NOT_CONVERGED, and with
// FW_UNRELIABLE, which tells of a poor fit or of scales too faint to be measured. The report counts
// the steps of the spectrum, and has no bound.
typedef struct fw_estimate fw_estimate;

// The critical filter (Oppermann et al. 2013), for the link "identity" or "exp". Counts measure δ
// with the first, and exp s with the second. `tol` is the relative change of the field that
// ends it; by default 1e-3. `search` may be NULL.
FW_API fw_status fw_critical_filter(const fw_space* space, const char* link,
                                    const fw_observation* observations, size_t count,
                                    const fw_search* search, const fw_options* options,
                                    fw_report* report, fw_estimate** estimate);

// The non-linear filter (Knollmüller et al. 2018), with links and counts as for fw_log_evidence.
// `tol` is the error of a draw in posterior deviations; by default 0.03. `search` may be NULL.
FW_API fw_status fw_nonlinear_filter(const fw_space* space, const char* link,
                                     const fw_observation* observations, size_t count,
                                     const fw_search* search, const fw_options* options,
                                     fw_report* report, fw_estimate** estimate);
FW_API void fw_estimate_destroy(fw_estimate* estimate);

// The spectrum's bins, of which the first holds k = 0 alone, and the draws that were kept.
FW_API fw_status fw_estimate_sizes(const fw_estimate* estimate, size_t* bins, size_t* draws);

// The posterior mean of the field. `deviations` may be NULL; it gets the standard deviation.
FW_API fw_status fw_estimate_field(const fw_estimate* estimate, double* field, double* deviations,
                                   size_t cells);

// The same of s. `deviations` may be NULL.
FW_API fw_status fw_estimate_latent(const fw_estimate* estimate, double* latent, double* deviations,
                                    size_t cells);

FW_API fw_status fw_estimate_draw(const fw_estimate* estimate, size_t number, double* field,
                                  size_t cells);

// Of s. `log_covariance` may be NULL; it gets bins × bins values, the uncertainty matrix of log P.
FW_API fw_status fw_estimate_spectrum(const fw_estimate* estimate, double* k, double* power,
                                      double* log_covariance, size_t bins);

// For the critical filter on a polarised sphere, where each component has bins of its own: the
// power in each shell, followed by all cross-spectra.
FW_API fw_status fw_estimate_spectra(const fw_estimate* estimate, double* power, size_t length);

// The learnt variance of each value of observation 0, 1, …
FW_API fw_status fw_estimate_noise(const fw_estimate* estimate, size_t observation,
                                   double* variances, size_t length);

// The scale of the edge prior, as given or as found.
FW_API fw_status fw_estimate_edge_scale(const fw_estimate* estimate, double* scale);

// The gains of all observations that have stations, end to end: for each interval and each station
// in it, four values. They are log |g|, the phase, and their standard deviations, or else NaN.
FW_API fw_status fw_estimate_gains(const fw_estimate* estimate, double* gains, size_t length);

FW_API fw_status fw_estimate_fit(const fw_estimate* estimate, fw_fit* fit);

// Exact draws of the field, its spectrum and its noise. The search gives the model as for the
// non-linear filter, and may be NULL. The chain gives the seed, the number and the warm-up; with
// the search's `power`, its edges and prior are those of amplitudes on that, or NULL to hold it.
typedef struct fw_joint fw_joint;

FW_API fw_status fw_joint_create(const fw_space* space, const char* link,
                                 const fw_observation* observations, size_t count,
                                 const fw_search* search, const fw_chain* chain,
                                 const fw_options* options, fw_joint** joint);
FW_API void fw_joint_destroy(fw_joint* joint);

// The next draw of f(s). `latent` may be NULL; it gets s. The report counts gradients as
// iterations. FW_NOT_CONVERGED tells of a trajectory that diverged; its draw counts all the same.
FW_API fw_status fw_joint_step(fw_joint* joint, double* field, double* latent, size_t cells,
                               fw_report* report);

// That draw's spectra, as for fw_gibbs_spectra. `noise` may be NULL; it gets the factor on each
// observation's variances.
FW_API fw_status fw_joint_parameters(fw_joint* joint, double* power, size_t shells, double* noise,
                                     size_t count);

// That draw's gains, as for fw_estimate_gains but with two values for each: log |g| and the phase.
FW_API fw_status fw_joint_gains(fw_joint* joint, double* gains, size_t length);

// --- Masks on the sphere (Hamann et al. 2023) ----------------------------------------------------

// The integral of three spherical harmonics for each of `count` rows ℓ₁, ℓ₂, ℓ₃, m₁, m₂, m₃.
FW_API fw_status fw_gaunt(const int32_t* rows, double* values, size_t count,
                          const fw_options* options);

// The coefficients w_0 … w_K of an axisymmetric mask in the harmonics Y_k0, where K = count − 1.
// The function takes values of z = cos θ to those of the mask, in [0, 1].
FW_API fw_status fw_mask_coefficients(fw_function mask, void* user, double* coefficients,
                                      size_t count, const fw_options* options);

// The matrices E^(m) that take a field's coefficients to those of the masked field, for
// m = first_order … last_order, one after another. Each has the rows j = m … data_lmax and the
// columns ℓ = m … lmax, in C order.
FW_API fw_status fw_mask_matrices(const double* coefficients, size_t count, size_t lmax,
                                  size_t data_lmax, size_t first_order, size_t last_order,
                                  double* matrices, size_t length, const fw_options* options);

// Any mask. With none of the four optional arrays, the solve is plain least squares.
typedef struct fw_mask {
  size_t size;
  const double* values;  // a map in [0, 1]; NaN and UNSEEN count as 0
  size_t pixels;
  const double* power;           // these three have a value for each ℓ
  const double* noise_power;     // of noise added before masking; needs `power`
  const double* regularization;  // Σ, the weight of the Tikhonov penalty
  size_t shells;
  const double* noise_variance;  // of noise added after masking; with `power`, the optimal estimate
  size_t variance_count;         // 1 or `pixels`
} fw_mask;

static inline fw_mask fw_default_mask(void) {
  FW_ZEROED_(fw_mask, mask);
  return mask;
}

// A factorised mask, for any number of maps.
typedef struct fw_remover fw_remover;

FW_API fw_status fw_remover_create(const fw_space* sphere, const fw_mask* mask,
                                   const fw_options* options, fw_remover** remover);
FW_API void fw_remover_destroy(fw_remover* remover);

// The field from its product with the mask. `alm` may be NULL; it gets (lmax + 1)(lmax + 2) values,
// the real and imaginary parts of the coefficients in healpy's order.
FW_API fw_status fw_remover_solve(fw_remover* remover, const double* masked_map, double* field,
                                  size_t pixels, double* alm, size_t alm_length, fw_report* report);

// The field's standard deviation in each pixel, which is the same for every map. It needs a noise.
// Where the factorisation does not give it, it comes from `draws` posterior draws of the seed, with
// most of their speckle removed; 0 asks for 16, with a tol of at least 0.01. The report covers all
// draws.
FW_API fw_status fw_remover_std(fw_remover* remover, uint64_t seed, size_t draws,
                                double* deviations, size_t pixels, fw_report* report);

// NOLINTEND(performance-enum-size, bugprone-macro-parentheses)

#undef FW_ZEROED_

#ifdef __cplusplus
}
#endif

#endif
