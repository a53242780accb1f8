! The rate behind counts of photons, with no spectrum given, from both filters. Each must come
! twice as close to the truth as the counts do.
program photons
  use fieldwright
  implicit none

  integer(c_size_t), parameter :: nx = 64, ny = 48
  real(c_double), target :: counts(nx, ny), exposure(1) = 10
  real(c_double), dimension(nx, ny) :: truth, rate, product, uniform
  real(c_double), allocatable :: k(:)
  real(c_double) :: errors(3)
  integer(c_size_t) :: cells, shells
  integer :: i, length
  character(*), parameter :: link = "exp"//c_null_char
  type(c_ptr) :: grid, prior, estimate
  type(fw_observation) :: observed(1)

  call check(fw_grid_create([ny, nx], real([ny, nx], c_double), 2_c_size_t, grid))
  call check(fw_space_sizes(grid, cells, shells))
  allocate (k(shells))
  call check(fw_space_wavenumbers(grid, k, shells))
  call check(fw_prior_create(grid, 60 / (1 + (6 * k)**2)**2, shells, prior))
  call check(fw_prior_draw(prior, 1_c_int64_t, truth, cells))
  truth = exp(truth)

  ! A Poisson count is how many uniform numbers it takes for their product to pass exp(-mean).
  call random_seed(size=length)
  call random_seed(put=[(i, i=1, length)])
  counts = -1
  product = exp(exposure(1) * truth)
  do while (any(product > 1))
    where (product > 1) counts = counts + 1
    call random_number(uniform)
    where (product > 1) product = product * uniform
  end do
  observed(1) = fw_observation(likelihood=FW_POISSON, values=c_loc(counts), value_count=cells, &
                               scales=c_loc(exposure), scale_count=1)
  errors(1) = norm2(counts / exposure(1) - truth)

  call check(fw_critical_filter(grid, link, observed, 1_c_size_t, fw_search(smoothness=1d0), &
                                estimate=estimate))
  call check(fw_estimate_field(estimate, rate, cells=cells))
  call fw_estimate_destroy(estimate)
  errors(2) = norm2(rate - truth)

  call check(fw_nonlinear_filter(grid, link, observed, 1_c_size_t, estimate=estimate))
  call check(fw_estimate_field(estimate, rate, cells=cells))
  call fw_estimate_destroy(estimate)
  errors(3) = norm2(rate - truth)

  print '("errors of the counts, the critical and the non-linear filter:", 3f7.3)', &
    errors / sqrt(real(cells, c_double))
  call fw_prior_destroy(prior)
  call fw_space_destroy(grid)
  if (.not. all(errors(2:) < errors(1) / 2)) error stop "The answer is wrong."

contains

  ! The filters also leave a result with FW_UNRELIABLE.
  subroutine check(status)
    integer(c_int), intent(in) :: status
    if (status == FW_UNRELIABLE) then
      print '(a)', fw_last_error()
    else if (status /= FW_OK) then
      error stop fw_last_error()
    end if
  end subroutine
end program
