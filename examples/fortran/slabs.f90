! The Wiener filter of a field(nx, ny, nz) that MPI ranks hold in slabs along z. The data are a wave,
! which the filter must scale by P / (P + noise power) at the wave's k.
program slabs
  use fieldwright_mpi
  use mpi_f08
  implicit none

  integer(c_size_t), parameter :: nx = 12, ny = 10, nz = 8
  real(c_double), parameter :: lx = 120, ly = 50, lz = 60, pi = acos(-1d0)
  real(c_double), target :: variance = 0.5d0
  real(c_double), allocatable, target :: wave(:, :, :)
  real(c_double), allocatable :: mean(:, :, :), k(:)
  real(c_double) :: signal, noise, error
  integer(c_size_t) :: first, last, cells, shells, x, z
  integer :: rank, ranks
  type(c_ptr) :: grid, prior, wiener
  type(fw_observation) :: observed(1)

  call MPI_Init()
  call MPI_Comm_rank(MPI_COMM_WORLD, rank)
  call MPI_Comm_size(MPI_COMM_WORLD, ranks)
  first = nz * rank**2 / ranks**2 + 1  ! later ranks have thicker slabs
  last = nz * (rank + 1)**2 / ranks**2
  allocate (wave(nx, ny, first:last), mean(nx, ny, first:last))
  do concurrent (x = 1:nx, z = first:last)
    wave(x, :, z) = cos(2 * pi * x / nx + 2 * pi * z / nz)
  end do

  ! The axes go in reverse, so that the last index is the one that is shared out.
  call check(fw_mpi_grid_create([nz, ny, nx], [lz, ly, lx], 3_c_size_t, last - first + 1, &
                                MPI_COMM_WORLD%MPI_VAL, grid))
  call check(fw_space_sizes(grid, cells, shells))
  allocate (k(shells))
  call check(fw_space_wavenumbers(grid, k, shells))
  call check(fw_prior_create(grid, power(k), shells, prior))

  observed(1) = fw_observation(value_count=cells, scales=c_loc(variance), scale_count=1)
  if (cells > 0) observed(1)%values = c_loc(wave)  ! c_loc takes no empty array
  call check(fw_wiener_create(prior, observed, 1_c_size_t, wiener=wiener))
  call check(fw_wiener_mean(wiener, mean, cells))

  signal = power(2 * pi * hypot(1 / lx, 1 / lz))
  noise = variance * lx * ly * lz / (nx * ny * nz)
  error = norm2(mean - wave * signal / (signal + noise))
  print '("rank ", i0, ": ", i0, " planes, residual", es9.1)', rank, last - first + 1, error

  call fw_wiener_destroy(wiener)
  call fw_prior_destroy(prior)
  call fw_space_destroy(grid)
  call MPI_Finalize()
  if (.not. error < 1d-4) error stop "The answer is wrong."

contains

  elemental real(c_double) function power(wavenumber)
    real(c_double), intent(in) :: wavenumber
    power = 4000 / (1 + (10 * wavenumber)**2)**2
  end function

  ! All ranks get the same status and message.
  subroutine check(status)
    integer(c_int), intent(in) :: status
    if (status == FW_OK) return
    if (rank == 0) print '(a)', fw_last_error()
    call MPI_Finalize()
    stop 1
  end subroutine
end program
