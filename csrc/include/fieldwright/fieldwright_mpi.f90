! Distributed grids on an MPI communicator, for Fortran. Compile fieldwright.f90 and
! fieldwright_mpi_glue.c too.
!
! The last index is the distributed one. For a slab field(nx, ny, planes) of a grid with nz planes,
! give the shape [nz, ny, nx] and the box [lz, ly, lx]. `comm` is the integer of `use mpi`, or
! comm%MPI_VAL with `use mpi_f08`. fieldwright_mpi.h describes the call.
module fieldwright_mpi
  use fieldwright
  implicit none

  interface
    integer(c_int) function fw_mpi_grid_create(shape, box, axes, planes, comm, space) &
        bind(c, name="fw_mpi_grid_create_fortran")
      import
      integer(c_size_t), value :: axes
      integer(c_size_t), value :: planes
      integer(c_int), value :: comm
      integer(c_size_t), intent(in) :: shape(*)
      real(c_double), intent(in) :: box(*)
      type(c_ptr), intent(out) :: space
    end function
  end interface
end module
