! Generated from fieldwright.h by `make declarations`. Do not edit.
!
! The C interface of fieldwright, for Fortran 2018. fieldwright.h describes each call.
!
! Array order: C varies the last index fastest, and Fortran the first. So for field(nx, ny, nz),
! give fw_grid_create the shape [nz, ny, nx] and the box [lz, ly, lx], and pass the array as it is.
! E^(m) arrives transposed, as e(l, j).
!
! Handles are of type(c_ptr). The derived types start with their defaults; set their arrays with
! c_loc and their callbacks with c_funloc. Optional arguments stand for those that may be NULL, and
! a function returns an empty string for NULL.
module fieldwright
  use, intrinsic :: iso_c_binding
  implicit none

  integer(c_int), parameter :: FW_OK = 0
  integer(c_int), parameter :: FW_NOT_CONVERGED = 1
  integer(c_int), parameter :: FW_UNRELIABLE = 2
  integer(c_int), parameter :: FW_INVALID_ARGUMENT = 3
  integer(c_int), parameter :: FW_OUT_OF_MEMORY = 4
  integer(c_int), parameter :: FW_CANCELLED = 5
  integer(c_int), parameter :: FW_CALLBACK_FAILED = 6
  integer(c_int), parameter :: FW_UNAVAILABLE = 7
  integer(c_int), parameter :: FW_INTERNAL_ERROR = 8
  integer(c_int), parameter :: FW_STOKES_QU = 2
  integer(c_int), parameter :: FW_STOKES_IQU = 3
  integer(c_int), parameter :: FW_SUM = 0
  integer(c_int), parameter :: FW_MAX = 1
  integer(c_int), parameter :: FW_BLOCK_BYTES = 64
  integer(c_int), parameter :: FW_GAUSSIAN = 0
  integer(c_int), parameter :: FW_POISSON = 1
  integer(c_int), parameter :: FW_PURE_E = 1
  integer(c_int), parameter :: FW_PURE_B = 2
  integer(c_int), parameter :: FW_POWER_OF_DENSITY = 0
  integer(c_int), parameter :: FW_POWER_OF_LOG = 1
  integer(c_int), parameter :: FW_FITS = 0
  integer(c_int), parameter :: FW_NOISE_TOO_SMALL = 1
  integer(c_int), parameter :: FW_NOISE_TOO_LARGE = 2
  integer(c_int), parameter :: FW_WRONG_SPECTRUM = 3
  integer(c_int), parameter :: FW_MISSING_BEAM = 4
  integer(c_int), parameter :: FW_WRONG_SELECTION = 5
  integer(c_int), parameter :: FW_WRONG_MEAN = 6
  integer(c_int), parameter :: FW_OUTLIERS = 7
  integer(c_int), parameter :: FW_NOISE_AS_GIVEN = 0
  integer(c_int), parameter :: FW_NOISE_SCALE = 1
  integer(c_int), parameter :: FW_NOISE_OF_EACH = 2

  type, bind(c) :: fw_options
    integer(c_size_t) :: size = 48
    real(c_double) :: tol = 0
    integer(c_size_t) :: max_iterations = 0
    integer(c_size_t) :: threads = 0
    type(c_funptr) :: progress = c_null_funptr
    type(c_ptr) :: progress_user = c_null_ptr
  end type

  type, bind(c) :: fw_report
    integer(c_size_t) :: size = 40
    integer(c_size_t) :: iterations = 0
    integer(c_size_t) :: transforms = 0
    real(c_double) :: error = 0
    real(c_double) :: error_bound = 0
  end type

  type, bind(c) :: fw_ranks
    integer(c_size_t) :: size = 56
    integer(c_size_t) :: rank = 0
    integer(c_size_t) :: count = 0
    type(c_funptr) :: all_reduce = c_null_funptr
    type(c_funptr) :: all_to_all = c_null_funptr
    type(c_funptr) :: release = c_null_funptr
    type(c_ptr) :: user = c_null_ptr
  end type

  type, bind(c) :: fw_matrix
    integer(c_size_t) :: size = 40
    type(c_funptr) :: apply = c_null_funptr
    type(c_funptr) :: precondition = c_null_funptr
    type(c_ptr) :: user = c_null_ptr
    real(c_double) :: least_eigenvalue = 0
  end type

  type, bind(c) :: fw_observation
    integer(c_size_t) :: size = 168
    integer(c_int64_t) :: likelihood = 0
    type(c_ptr) :: values = c_null_ptr
    integer(c_size_t) :: value_count = 0
    type(c_ptr) :: scales = c_null_ptr
    integer(c_size_t) :: scale_count = 0
    real(c_double) :: bias = 1
    type(c_ptr) :: beam = c_null_ptr
    integer(c_size_t) :: shells = 0
    type(c_funptr) :: response = c_null_funptr
    type(c_funptr) :: adjoint = c_null_funptr
    type(c_ptr) :: user = c_null_ptr
    type(c_ptr) :: covariance = c_null_ptr
    integer(c_size_t) :: covariance_count = 0
    type(c_funptr) :: noise = c_null_funptr
    type(c_ptr) :: shear = c_null_ptr
    type(c_ptr) :: stations = c_null_ptr
    type(c_ptr) :: intervals = c_null_ptr
    type(c_ptr) :: uv = c_null_ptr
    type(c_ptr) :: gain_errors = c_null_ptr
    integer(c_size_t) :: station_count = 0
  end type

  type, bind(c) :: fw_chain
    integer(c_size_t) :: size = 88
    type(c_ptr) :: edges = c_null_ptr
    integer(c_size_t) :: edge_count = 0
    type(c_ptr) :: start = c_null_ptr
    integer(c_int64_t) :: seed = 0
    integer(c_int64_t) :: number = 0
    integer(c_size_t) :: warmup = 100
    integer(c_int64_t) :: plain = 0
    real(c_double) :: prior_index = 1
    real(c_double) :: prior_modes = 5
    real(c_double) :: prior_factor = 0
  end type

  type, bind(c) :: fw_fit
    integer(c_size_t) :: size = 32
    integer(c_int64_t) :: misfit = 0
    real(c_double) :: p_value = 0
    real(c_double) :: residual_ratio = 0
  end type

  type, bind(c) :: fw_search
    integer(c_size_t) :: size = 144
    type(c_ptr) :: edges = c_null_ptr
    integer(c_size_t) :: edge_count = 0
    type(c_ptr) :: power = c_null_ptr
    integer(c_size_t) :: shells = 0
    real(c_double) :: smoothness = 0
    integer(c_int64_t) :: has_mean = 0
    real(c_double) :: mean = 0
    integer(c_size_t) :: samples = 0
    integer(c_int64_t) :: keep_samples = 0
    integer(c_size_t) :: max_steps = 0
    integer(c_int64_t) :: seed = 0
    real(c_double) :: alpha = 0
    real(c_double) :: q = 0
    integer(c_int64_t) :: learn_noise = 0
    real(c_double) :: resolution = 0
    integer(c_int64_t) :: has_edge_prior = 0
    real(c_double) :: edge_scale = 0
  end type

  type, bind(c) :: fw_mask
    integer(c_size_t) :: size = 72
    type(c_ptr) :: values = c_null_ptr
    integer(c_size_t) :: pixels = 0
    type(c_ptr) :: power = c_null_ptr
    type(c_ptr) :: noise_power = c_null_ptr
    type(c_ptr) :: regularization = c_null_ptr
    integer(c_size_t) :: shells = 0
    type(c_ptr) :: noise_variance = c_null_ptr
    integer(c_size_t) :: variance_count = 0
  end type

  abstract interface
    integer(c_int) function fw_progress(fraction_done, user) bind(c)
      import
      real(c_double), value :: fraction_done
      type(c_ptr), value :: user
    end function

    integer(c_int) function fw_function(input, inputs, output, outputs, user) bind(c)
      import
      integer(c_size_t), value :: inputs
      integer(c_size_t), value :: outputs
      type(c_ptr), value :: user
      real(c_double), intent(in) :: input(inputs)
      real(c_double), intent(out) :: output(outputs)
    end function

    integer(c_int) function fw_all_reduce(values, count, operation, user) bind(c)
      import
      integer(c_size_t), value :: count
      integer(c_int), value :: operation
      type(c_ptr), value :: user
      real(c_double), intent(inout) :: values(count)
    end function

    integer(c_int) function fw_all_to_all(send, send_counts, send_offsets, receive, &
        receive_counts, receive_offsets, ranks, user) bind(c)
      import
      type(c_ptr), value :: send
      type(c_ptr), value :: receive
      integer(c_size_t), value :: ranks
      type(c_ptr), value :: user
      integer(c_int), intent(in) :: send_counts(ranks)
      integer(c_int), intent(in) :: send_offsets(ranks)
      integer(c_int), intent(in) :: receive_counts(ranks)
      integer(c_int), intent(in) :: receive_offsets(ranks)
    end function

    subroutine fw_release(user) bind(c)
      import
      type(c_ptr), value :: user
    end subroutine
  end interface

  interface
    integer(c_int) function fw_version() bind(c)
      import
    end function

    integer(c_int) function fw_grid_create(shape, box, axes, space) bind(c)
      import
      integer(c_size_t), value :: axes
      integer(c_size_t), intent(in) :: shape(*)
      real(c_double), intent(in) :: box(*)
      type(c_ptr), intent(out) :: space
    end function

    integer(c_int) function fw_sphere_create(nside, lmax, space) bind(c)
      import
      integer(c_size_t), value :: nside
      integer(c_size_t), value :: lmax
      type(c_ptr), intent(out) :: space
    end function

    integer(c_int) function fw_polarised_sphere_create(nside, lmax, stokes, space) bind(c)
      import
      integer(c_size_t), value :: nside
      integer(c_size_t), value :: lmax
      integer(c_int), value :: stokes
      type(c_ptr), intent(out) :: space
    end function

    subroutine fw_space_destroy(space) bind(c)
      import
      type(c_ptr), value :: space
    end subroutine

    integer(c_int) function fw_space_sizes(space, cells, shells) bind(c)
      import
      type(c_ptr), value :: space
      integer(c_size_t), intent(out) :: cells
      integer(c_size_t), intent(out) :: shells
    end function

    integer(c_int) function fw_space_wavenumbers(space, k, shells) bind(c)
      import
      type(c_ptr), value :: space
      integer(c_size_t), value :: shells
      real(c_double), intent(out) :: k(*)
    end function

    integer(c_int) function fw_prior_create(space, power, shells, prior) bind(c)
      import
      type(c_ptr), value :: space
      integer(c_size_t), value :: shells
      real(c_double), intent(in) :: power(*)
      type(c_ptr), intent(out) :: prior
    end function

    subroutine fw_prior_destroy(prior) bind(c)
      import
      type(c_ptr), value :: prior
    end subroutine

    integer(c_int) function fw_prior_draw(prior, seed, field, cells, options) bind(c)
      import
      type(c_ptr), value :: prior
      integer(c_int64_t), value :: seed
      integer(c_size_t), value :: cells
      real(c_double), intent(out) :: field(*)
      type(fw_options), intent(in), optional :: options
    end function

    integer(c_int) function fw_covariance_create(prior, options, covariance) bind(c)
      import
      type(c_ptr), value :: prior
      type(fw_options), intent(in), optional :: options
      type(c_ptr), intent(out) :: covariance
    end function

    subroutine fw_covariance_destroy(covariance) bind(c)
      import
      type(c_ptr), value :: covariance
    end subroutine

    integer(c_int) function fw_covariance_apply(covariance, input, output, cells) bind(c)
      import
      type(c_ptr), value :: covariance
      integer(c_size_t), value :: cells
      real(c_double), intent(in) :: input(*)
      real(c_double), intent(out) :: output(*)
    end function

    integer(c_int) function fw_distributed_grid_create(shape, box, axes, planes, ranks, &
        space) bind(c)
      import
      integer(c_size_t), value :: axes
      integer(c_size_t), value :: planes
      integer(c_size_t), intent(in) :: shape(*)
      real(c_double), intent(in) :: box(*)
      type(fw_ranks), intent(in) :: ranks
      type(c_ptr), intent(out) :: space
    end function

    integer(c_int) function fw_conjugate_gradient(matrix, b, x, length, options, report) bind(c)
      import
      integer(c_size_t), value :: length
      type(fw_matrix), intent(in) :: matrix
      real(c_double), intent(in) :: b(*)
      real(c_double), intent(out) :: x(*)
      type(fw_options), intent(in), optional :: options
      type(fw_report), intent(inout), optional :: report
    end function

    integer(c_int) function fw_shear_create(space, positions, coordinates, options, shear) bind(c)
      import
      type(c_ptr), value :: space
      integer(c_size_t), value :: coordinates
      real(c_double), intent(in), optional :: positions(*)
      type(fw_options), intent(in), optional :: options
      type(c_ptr), intent(out) :: shear
    end function

    subroutine fw_shear_destroy(shear) bind(c)
      import
      type(c_ptr), value :: shear
    end subroutine

    integer(c_int) function fw_shear_apply(shear, field, cells, values, value_count) bind(c)
      import
      type(c_ptr), value :: shear
      integer(c_size_t), value :: cells
      integer(c_size_t), value :: value_count
      real(c_double), intent(in) :: field(*)
      real(c_double), intent(out) :: values(*)
    end function

    integer(c_int) function fw_shear_adjoint(shear, values, value_count, field, cells) bind(c)
      import
      type(c_ptr), value :: shear
      integer(c_size_t), value :: value_count
      integer(c_size_t), value :: cells
      real(c_double), intent(in) :: values(*)
      real(c_double), intent(out) :: field(*)
    end function

    integer(c_int) function fw_wiener_create(prior, observations, count, options, wiener) bind(c)
      import
      type(c_ptr), value :: prior
      integer(c_size_t), value :: count
      type(fw_observation), intent(in) :: observations(*)
      type(fw_options), intent(in), optional :: options
      type(c_ptr), intent(out) :: wiener
    end function

    integer(c_int) function fw_pure_wiener_create(prior, pure, observations, count, options, &
        wiener) bind(c)
      import
      type(c_ptr), value :: prior
      integer(c_int), value :: pure
      integer(c_size_t), value :: count
      type(fw_observation), intent(in) :: observations(*)
      type(fw_options), intent(in), optional :: options
      type(c_ptr), intent(out) :: wiener
    end function

    subroutine fw_wiener_destroy(wiener) bind(c)
      import
      type(c_ptr), value :: wiener
    end subroutine

    integer(c_int) function fw_wiener_mean(wiener, field, cells, report) bind(c)
      import
      type(c_ptr), value :: wiener
      integer(c_size_t), value :: cells
      real(c_double), intent(out) :: field(*)
      type(fw_report), intent(inout), optional :: report
    end function

    integer(c_int) function fw_wiener_draw(wiener, seed, number, field, cells, report) bind(c)
      import
      type(c_ptr), value :: wiener
      integer(c_int64_t), value :: seed
      integer(c_int64_t), value :: number
      integer(c_size_t), value :: cells
      real(c_double), intent(out) :: field(*)
      type(fw_report), intent(inout), optional :: report
    end function

    integer(c_int) function fw_poisson_filter(prior, power_of, observations, count, delta, latent, &
        cells, options, report) bind(c)
      import
      type(c_ptr), value :: prior
      integer(c_int), value :: power_of
      integer(c_size_t), value :: count
      integer(c_size_t), value :: cells
      type(fw_observation), intent(in) :: observations(*)
      real(c_double), intent(out) :: delta(*)
      real(c_double), intent(out), optional :: latent(*)
      type(fw_options), intent(in), optional :: options
      type(fw_report), intent(inout), optional :: report
    end function

    integer(c_int) function fw_gibbs_create(prior, observations, count, chain, options, &
        gibbs) bind(c)
      import
      type(c_ptr), value :: prior
      integer(c_size_t), value :: count
      type(fw_observation), intent(in) :: observations(*)
      type(fw_chain), intent(in) :: chain
      type(fw_options), intent(in), optional :: options
      type(c_ptr), intent(out) :: gibbs
    end function

    subroutine fw_gibbs_destroy(gibbs) bind(c)
      import
      type(c_ptr), value :: gibbs
    end subroutine

    integer(c_int) function fw_gibbs_step(gibbs, amplitudes, bins, field, cells, report) bind(c)
      import
      type(c_ptr), value :: gibbs
      integer(c_size_t), value :: bins
      integer(c_size_t), value :: cells
      real(c_double), intent(out) :: amplitudes(*)
      real(c_double), intent(out), optional :: field(*)
      type(fw_report), intent(inout), optional :: report
    end function

    integer(c_int) function fw_gibbs_spectra(gibbs, power, length) bind(c)
      import
      type(c_ptr), value :: gibbs
      integer(c_size_t), value :: length
      real(c_double), intent(out) :: power(*)
    end function

    integer(c_int) function fw_sampler_create(prior, power_of, observations, count, chain, &
        options, sampler) bind(c)
      import
      type(c_ptr), value :: prior
      integer(c_int), value :: power_of
      integer(c_size_t), value :: count
      type(fw_observation), intent(in) :: observations(*)
      type(fw_chain), intent(in) :: chain
      type(fw_options), intent(in), optional :: options
      type(c_ptr), intent(out) :: sampler
    end function

    subroutine fw_sampler_destroy(sampler) bind(c)
      import
      type(c_ptr), value :: sampler
    end subroutine

    integer(c_int) function fw_sampler_step(sampler, delta, latent, cells, report) bind(c)
      import
      type(c_ptr), value :: sampler
      integer(c_size_t), value :: cells
      real(c_double), intent(out) :: delta(*)
      real(c_double), intent(out), optional :: latent(*)
      type(fw_report), intent(inout), optional :: report
    end function

    integer(c_int) function fw_linear_fit(prior, observations, count, residuals, length, options, &
        fit) bind(c)
      import
      type(c_ptr), value :: prior
      integer(c_size_t), value :: count
      integer(c_size_t), value :: length
      type(fw_observation), intent(in) :: observations(*)
      real(c_double), intent(out), optional :: residuals(*)
      type(fw_options), intent(in), optional :: options
      type(fw_fit), intent(inout) :: fit
    end function

    integer(c_int) function fw_poisson_fit(prior, power_of, observations, count, latent, cells, &
        residuals, length, options, fit) bind(c)
      import
      type(c_ptr), value :: prior
      integer(c_int), value :: power_of
      integer(c_size_t), value :: count
      integer(c_size_t), value :: cells
      integer(c_size_t), value :: length
      type(fw_observation), intent(in) :: observations(*)
      real(c_double), intent(in) :: latent(*)
      real(c_double), intent(out), optional :: residuals(*)
      type(fw_options), intent(in), optional :: options
      type(fw_fit), intent(inout) :: fit
    end function

    integer(c_int) function fw_log_evidence(prior, link, mean, observations, count, seed, goal, &
        options, value, error) bind(c)
      import
      type(c_ptr), value :: prior
      real(c_double), value :: mean
      integer(c_size_t), value :: count
      integer(c_int64_t), value :: seed
      real(c_double), value :: goal
      character(kind=c_char), intent(in) :: link(*)
      type(fw_observation), intent(in) :: observations(*)
      type(fw_options), intent(in), optional :: options
      real(c_double), intent(out) :: value
      real(c_double), intent(out) :: error
    end function

    integer(c_int) function fw_critical_filter(space, link, observations, count, search, options, &
        report, estimate) bind(c)
      import
      type(c_ptr), value :: space
      integer(c_size_t), value :: count
      character(kind=c_char), intent(in) :: link(*)
      type(fw_observation), intent(in) :: observations(*)
      type(fw_search), intent(in), optional :: search
      type(fw_options), intent(in), optional :: options
      type(fw_report), intent(inout), optional :: report
      type(c_ptr), intent(out) :: estimate
    end function

    integer(c_int) function fw_nonlinear_filter(space, link, observations, count, search, options, &
        report, estimate) bind(c)
      import
      type(c_ptr), value :: space
      integer(c_size_t), value :: count
      character(kind=c_char), intent(in) :: link(*)
      type(fw_observation), intent(in) :: observations(*)
      type(fw_search), intent(in), optional :: search
      type(fw_options), intent(in), optional :: options
      type(fw_report), intent(inout), optional :: report
      type(c_ptr), intent(out) :: estimate
    end function

    subroutine fw_estimate_destroy(estimate) bind(c)
      import
      type(c_ptr), value :: estimate
    end subroutine

    integer(c_int) function fw_estimate_sizes(estimate, bins, draws) bind(c)
      import
      type(c_ptr), value :: estimate
      integer(c_size_t), intent(out) :: bins
      integer(c_size_t), intent(out) :: draws
    end function

    integer(c_int) function fw_estimate_field(estimate, field, deviations, cells) bind(c)
      import
      type(c_ptr), value :: estimate
      integer(c_size_t), value :: cells
      real(c_double), intent(out) :: field(*)
      real(c_double), intent(out), optional :: deviations(*)
    end function

    integer(c_int) function fw_estimate_latent(estimate, latent, deviations, cells) bind(c)
      import
      type(c_ptr), value :: estimate
      integer(c_size_t), value :: cells
      real(c_double), intent(out) :: latent(*)
      real(c_double), intent(out), optional :: deviations(*)
    end function

    integer(c_int) function fw_estimate_draw(estimate, number, field, cells) bind(c)
      import
      type(c_ptr), value :: estimate
      integer(c_size_t), value :: number
      integer(c_size_t), value :: cells
      real(c_double), intent(out) :: field(*)
    end function

    integer(c_int) function fw_estimate_spectrum(estimate, k, power, log_covariance, bins) bind(c)
      import
      type(c_ptr), value :: estimate
      integer(c_size_t), value :: bins
      real(c_double), intent(out) :: k(*)
      real(c_double), intent(out) :: power(*)
      real(c_double), intent(out), optional :: log_covariance(*)
    end function

    integer(c_int) function fw_estimate_spectra(estimate, power, length) bind(c)
      import
      type(c_ptr), value :: estimate
      integer(c_size_t), value :: length
      real(c_double), intent(out) :: power(*)
    end function

    integer(c_int) function fw_estimate_noise(estimate, observation, variances, length) bind(c)
      import
      type(c_ptr), value :: estimate
      integer(c_size_t), value :: observation
      integer(c_size_t), value :: length
      real(c_double), intent(out) :: variances(*)
    end function

    integer(c_int) function fw_estimate_edge_scale(estimate, scale) bind(c)
      import
      type(c_ptr), value :: estimate
      real(c_double), intent(out) :: scale
    end function

    integer(c_int) function fw_estimate_gains(estimate, gains, length) bind(c)
      import
      type(c_ptr), value :: estimate
      integer(c_size_t), value :: length
      real(c_double), intent(out) :: gains(*)
    end function

    integer(c_int) function fw_estimate_fit(estimate, fit) bind(c)
      import
      type(c_ptr), value :: estimate
      type(fw_fit), intent(inout) :: fit
    end function

    integer(c_int) function fw_joint_create(space, link, observations, count, search, chain, &
        options, joint) bind(c)
      import
      type(c_ptr), value :: space
      integer(c_size_t), value :: count
      character(kind=c_char), intent(in) :: link(*)
      type(fw_observation), intent(in) :: observations(*)
      type(fw_search), intent(in) :: search
      type(fw_chain), intent(in) :: chain
      type(fw_options), intent(in), optional :: options
      type(c_ptr), intent(out) :: joint
    end function

    subroutine fw_joint_destroy(joint) bind(c)
      import
      type(c_ptr), value :: joint
    end subroutine

    integer(c_int) function fw_joint_step(joint, field, latent, cells, report) bind(c)
      import
      type(c_ptr), value :: joint
      integer(c_size_t), value :: cells
      real(c_double), intent(out) :: field(*)
      real(c_double), intent(out), optional :: latent(*)
      type(fw_report), intent(inout), optional :: report
    end function

    integer(c_int) function fw_joint_parameters(joint, power, shells, noise, count) bind(c)
      import
      type(c_ptr), value :: joint
      integer(c_size_t), value :: shells
      integer(c_size_t), value :: count
      real(c_double), intent(out) :: power(*)
      real(c_double), intent(out), optional :: noise(*)
    end function

    integer(c_int) function fw_joint_gains(joint, gains, length) bind(c)
      import
      type(c_ptr), value :: joint
      integer(c_size_t), value :: length
      real(c_double), intent(out) :: gains(*)
    end function

    integer(c_int) function fw_gaunt(rows, values, count, options) bind(c)
      import
      integer(c_size_t), value :: count
      integer(c_int32_t), intent(in) :: rows(*)
      real(c_double), intent(out) :: values(*)
      type(fw_options), intent(in), optional :: options
    end function

    integer(c_int) function fw_mask_coefficients(mask, user, coefficients, count, options) bind(c)
      import
      type(c_ptr), value :: user
      integer(c_size_t), value :: count
      procedure(fw_function) :: mask
      real(c_double), intent(out) :: coefficients(*)
      type(fw_options), intent(in), optional :: options
    end function

    integer(c_int) function fw_mask_matrices(coefficients, count, lmax, data_lmax, first_order, &
        last_order, matrices, length, options) bind(c)
      import
      integer(c_size_t), value :: count
      integer(c_size_t), value :: lmax
      integer(c_size_t), value :: data_lmax
      integer(c_size_t), value :: first_order
      integer(c_size_t), value :: last_order
      integer(c_size_t), value :: length
      real(c_double), intent(in) :: coefficients(*)
      real(c_double), intent(out) :: matrices(*)
      type(fw_options), intent(in), optional :: options
    end function

    integer(c_int) function fw_remover_create(sphere, mask, options, remover) bind(c)
      import
      type(c_ptr), value :: sphere
      type(fw_mask), intent(in) :: mask
      type(fw_options), intent(in), optional :: options
      type(c_ptr), intent(out) :: remover
    end function

    subroutine fw_remover_destroy(remover) bind(c)
      import
      type(c_ptr), value :: remover
    end subroutine

    integer(c_int) function fw_remover_solve(remover, masked_map, field, pixels, alm, alm_length, &
        report) bind(c)
      import
      type(c_ptr), value :: remover
      integer(c_size_t), value :: pixels
      integer(c_size_t), value :: alm_length
      real(c_double), intent(in) :: masked_map(*)
      real(c_double), intent(out) :: field(*)
      real(c_double), intent(out), optional :: alm(*)
      type(fw_report), intent(inout), optional :: report
    end function

    integer(c_int) function fw_remover_std(remover, seed, draws, deviations, pixels, &
        report) bind(c)
      import
      type(c_ptr), value :: remover
      integer(c_int64_t), value :: seed
      integer(c_size_t), value :: draws
      integer(c_size_t), value :: pixels
      real(c_double), intent(out) :: deviations(*)
      type(fw_report), intent(inout), optional :: report
    end function
  end interface

  private :: to_string

contains

  function fw_last_error() result(text)
    character(:), allocatable :: text
    interface
      type(c_ptr) function c_last_error() bind(c, name="fw_last_error")
        import
      end function
    end interface
    text = to_string(c_last_error())
  end function

  function fw_instruction_set() result(text)
    character(:), allocatable :: text
    interface
      type(c_ptr) function c_instruction_set() bind(c, name="fw_instruction_set")
        import
      end function
    end interface
    text = to_string(c_instruction_set())
  end function

  function to_string(address) result(text)
    type(c_ptr), intent(in) :: address
    character(:), allocatable :: text
    character(kind=c_char), pointer :: letters(:)
    integer :: i
    text = ""
    if (.not. c_associated(address)) return
    call c_f_pointer(address, letters, [huge(i)])
    do i = 1, size(letters)
      if (letters(i) == c_null_char) return
      text = text // letters(i)
    end do
  end function
end module
