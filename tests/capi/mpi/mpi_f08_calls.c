// What mpi_f08.f90 binds to.
#include <mpi.h>
#include <stddef.h>

extern int fortran_world;

void fortran_init(void) {
  MPI_Init(NULL, NULL);
  fortran_world = MPI_Comm_c2f(MPI_COMM_WORLD);
}

void fortran_finalize(void) { MPI_Finalize(); }

void fortran_rank(const int* comm, int* rank) { MPI_Comm_rank(MPI_Comm_f2c(*comm), rank); }

void fortran_size(const int* comm, int* ranks) { MPI_Comm_size(MPI_Comm_f2c(*comm), ranks); }
