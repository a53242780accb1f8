// Distributed grids on an MPI communicator, for C and C++. This header is compiled with the
// caller's own MPI, of version 3 or later, since the library links none.
#ifndef FIELDWRIGHT_MPI_H
#define FIELDWRIGHT_MPI_H

#include <mpi.h>
#include <sched.h>
#include <sys/select.h>

#include "fieldwright.h"

// As fw_distributed_grid_create, over the ranks of `comm`, which must all call it. The grid talks
// over a duplicate of `comm`, which is freed with the last handle that was made from the grid.
static inline fw_status fw_mpi_grid_create(const size_t* shape, const double* box, size_t axes,
                                           size_t planes, MPI_Comm comm, fw_space** space);

// --- Implementation ------------------------------------------------------------------------------

// The callbacks' `user` is the communicator's integer handle, so nothing is allocated.
static inline MPI_Comm fw_mpi_comm_(void* user) { return MPI_Comm_f2c((MPI_Fint)(intptr_t)user); }

// MPI's own waits spin, which starves the other ranks where there are more ranks than cores. A long
// message moves only while it is tested. For a short one, a rank that has waited 2 ms sleeps
// between its tests for 2% of the time so far.
static inline int fw_mpi_wait_(MPI_Request* request, int is_short) {
  const double began = MPI_Wtime();
  for (;;) {
    int done = 0;
    const int error = MPI_Test(request, &done, MPI_STATUS_IGNORE);
    const double waited = MPI_Wtime() - began;
    if (error != MPI_SUCCESS || done) return error;
    if (is_short && waited > 2e-3) {
      struct timeval nap;
      nap.tv_sec = 0;
      nap.tv_usec = waited < 0.5 ? (int)(2e4 * waited) : 10000;
      select(0, NULL, NULL, NULL, &nap);
    } else {
      sched_yield();
    }
  }
}

static inline int fw_mpi_all_reduce_(double* values, size_t count, int operation, void* user) {
  MPI_Request request;
  const int error =
      MPI_Iallreduce(MPI_IN_PLACE, values, (int)count, MPI_DOUBLE,
                     operation == FW_MAX ? MPI_MAX : MPI_SUM, fw_mpi_comm_(user), &request);
  return error != MPI_SUCCESS ? error : fw_mpi_wait_(&request, count <= 128);
}

static inline int fw_mpi_all_to_all_(const void* send, const int* send_counts,
                                     const int* send_offsets, void* receive,
                                     const int* receive_counts, const int* receive_offsets,
                                     size_t ranks, void* user) {
  MPI_Datatype block;
  MPI_Request request;
  int error = MPI_Type_contiguous(FW_BLOCK_BYTES, MPI_BYTE, &block);
  (void)ranks;
  if (error != MPI_SUCCESS) return error;
  error = MPI_Type_commit(&block);
  if (error == MPI_SUCCESS) {
    error = MPI_Ialltoallv(send, send_counts, send_offsets, block, receive, receive_counts,
                           receive_offsets, block, fw_mpi_comm_(user), &request);
  }
  if (error == MPI_SUCCESS) error = fw_mpi_wait_(&request, 0);
  MPI_Type_free(&block);
  return error;
}

static inline int fw_mpi_is_running_(void) {
  int started = 0, ended = 0;
  MPI_Initialized(&started);
  MPI_Finalized(&ended);
  return started && !ended;
}

static inline void fw_mpi_release_(void* user) {
  if (fw_mpi_is_running_()) {
    MPI_Comm own = fw_mpi_comm_(user);
    MPI_Comm_free(&own);
  }
}

static inline fw_status fw_mpi_grid_create(const size_t* shape, const double* box, size_t axes,
                                           size_t planes, MPI_Comm comm, fw_space** space) {
  fw_ranks ranks = fw_default_ranks();
  fw_status status = FW_UNAVAILABLE;
  MPI_Comm own;
  int is_inter = 0, rank = 0, count = 0;
  double lacks_core = fw_instruction_set() == NULL;
  if (!fw_mpi_is_running_() || comm == MPI_COMM_NULL ||
      MPI_Comm_test_inter(comm, &is_inter) != MPI_SUCCESS || is_inter ||
      MPI_Comm_dup(comm, &own) != MPI_SUCCESS) {
    return fw_distributed_grid_create(shape, box, axes, planes, &ranks,
                                      space);  // which says why not
  }
  MPI_Comm_rank(own, &rank);
  MPI_Comm_size(own, &count);
  ranks.rank = (size_t)rank;
  ranks.count = (size_t)count;
  ranks.all_reduce = fw_mpi_all_reduce_;
  ranks.all_to_all = fw_mpi_all_to_all_;
  ranks.release = fw_mpi_release_;
  ranks.user = (void*)(intptr_t)MPI_Comm_c2f(own);
  if (space != NULL) *space = NULL;
  // A rank whose core cannot be loaded has no other way to tell the rest.
  if (fw_mpi_all_reduce_(&lacks_core, 1, FW_MAX, ranks.user) != MPI_SUCCESS) {
    status = FW_CALLBACK_FAILED;
  } else if (lacks_core == 0) {
    status = fw_distributed_grid_create(shape, box, axes, planes, &ranks, space);
  }
  if (status != FW_OK) MPI_Comm_free(&own);
  return status;
}

#endif
