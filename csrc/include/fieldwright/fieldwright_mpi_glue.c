// What fieldwright_mpi.f90 calls. Compile it with the MPI of the Fortran program.
#include "fieldwright_mpi.h"

fw_status fw_mpi_grid_create_fortran(const size_t* shape, const double* box, size_t axes,
                                     size_t planes, int comm, fw_space** space);

fw_status fw_mpi_grid_create_fortran(const size_t* shape, const double* box, size_t axes,
                                     size_t planes, int comm, fw_space** space) {
  return fw_mpi_grid_create(shape, box, axes, planes,
                            fw_mpi_is_running_() ? MPI_Comm_f2c((MPI_Fint)comm) : MPI_COMM_NULL,
                            space);
}
