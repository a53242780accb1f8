! As much of mpi_f08 as the example uses, for an MPI that was built without Fortran.
module mpi_f08
  use, intrinsic :: iso_c_binding, only: c_int
  implicit none

  type, bind(c) :: MPI_Comm
    integer(c_int) :: MPI_VAL
  end type

  type(MPI_Comm), bind(c, name="fortran_world") :: MPI_COMM_WORLD

  interface
    subroutine MPI_Init() bind(c, name="fortran_init")
    end subroutine

    subroutine MPI_Finalize() bind(c, name="fortran_finalize")
    end subroutine

    subroutine MPI_Comm_rank(comm, rank) bind(c, name="fortran_rank")
      import
      type(MPI_Comm), intent(in) :: comm
      integer(c_int), intent(out) :: rank
    end subroutine

    subroutine MPI_Comm_size(comm, ranks) bind(c, name="fortran_size")
      import
      type(MPI_Comm), intent(in) :: comm
      integer(c_int), intent(out) :: ranks
    end subroutine
  end interface
end module
