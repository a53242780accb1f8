! The most probable density behind counts of galaxies, in a box with three different sides. Two checks
! follow: that a wave along x has the wavenumber of x, which tests the order of the axes; and the
! equation of the maximum, s - mean = S (counts - expected exp(s)).
program density
  use fieldwright
  implicit none

  integer(c_size_t), parameter :: nx = 24, ny = 16, nz = 10
  real(c_double), parameter :: lx = 120, ly = 100, lz = 40, pi = acos(-1d0)
  real(c_double), dimension(nx, ny, nz), target :: counts, expected
  real(c_double), dimension(nx, ny, nz) :: wave, delta, latent, work
  real(c_double), allocatable :: k(:)
  real(c_double) :: cell_volume, variance, wave_error, residual
  integer(c_size_t) :: cells, shells
  integer :: i
  type(c_ptr) :: grid, prior, covariance
  type(fw_observation) :: observed(1)
  type(fw_options) :: options
  type(fw_report) :: report

  ! The axes go in reverse, and the arrays as they are.
  call check(fw_grid_create([nz, ny, nx], [lz, ly, lx], 3_c_size_t, grid))
  call check(fw_space_sizes(grid, cells, shells))
  allocate (k(shells))
  call check(fw_space_wavenumbers(grid, k, shells))
  call check(fw_prior_create(grid, power(k), shells, prior))
  call check(fw_covariance_create(prior, covariance=covariance))
  cell_volume = lx * ly * lz / cells

  do i = 1, nx
    wave(i, :, :) = cos(2 * pi * i / nx)
  end do
  call check(fw_covariance_apply(covariance, wave, work, cells))
  wave_error = maxval(abs(work * cell_volume / power(2 * pi / lx) - wave))

  call check(fw_prior_draw(prior, 1_c_int64_t, work, cells))
  expected = 5
  expected(:, :, nz) = 0  ! not observed
  counts = anint(expected * exp(work))
  observed(1) = fw_observation(likelihood=FW_POISSON, values=c_loc(counts), value_count=cells, &
                               scales=c_loc(expected), scale_count=cells)
  options%tol = 1d-10
  call check(fw_poisson_filter(prior, FW_POWER_OF_LOG, observed, 1_c_size_t, delta, latent, cells, &
                               options, report))

  wave = 0
  wave(1, 1, 1) = 1
  call check(fw_covariance_apply(covariance, wave, work, cells))
  variance = work(1, 1, 1)
  call check(fw_covariance_apply(covariance, counts - expected * (1 + delta), work, cells))
  residual = maxval(abs(latent + variance / 2 - work))
  print '(a, ": ", i0, " iterations, wave error", es9.1, ", residual", es9.1)', &
    fw_instruction_set(), report%iterations, wave_error, residual

  call fw_covariance_destroy(covariance)
  call fw_prior_destroy(prior)
  call fw_space_destroy(grid)
  if (.not. (wave_error < 1d-12 .and. residual < 1d-6)) error stop "The answer is wrong."

contains

  elemental real(c_double) function power(wavenumber)
    real(c_double), intent(in) :: wavenumber
    power = 4000 / (1 + (10 * wavenumber)**2)**2
  end function

  subroutine check(status)
    integer(c_int), intent(in) :: status
    if (status /= FW_OK) error stop fw_last_error()
  end subroutine
end program
