// The Wiener filter of a cube that MPI ranks hold in slabs of their own choosing. Each rank checks
// its part of the mean m against the equation that defines it: m = S N⁻¹ (d − m).
#include <fieldwright/fieldwright_mpi.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

enum { SIDE = 16, PLANE = SIDE * SIDE };

static int rank, ranks;

// All ranks get the same status and message, so one of them prints it and none is left waiting.
static void check(fw_status status) {
  if (status == FW_OK) return;
  if (rank == 0) fprintf(stderr, "error %d: %s\n", status, fw_last_error());
  MPI_Finalize();
  exit(EXIT_FAILURE);
}

// Later ranks have thicker slabs.
static size_t first_plane(int of_rank) { return SIDE * of_rank * of_rank / (ranks * ranks); }

int main(int argc, char** argv) {
  MPI_Init(&argc, &argv);
  MPI_Comm_rank(MPI_COMM_WORLD, &rank);
  MPI_Comm_size(MPI_COMM_WORLD, &ranks);

  const size_t shape[] = {SIDE, SIDE, SIDE};
  const double box[] = {SIDE, SIDE, SIDE}, variance = 0.5;
  const size_t first = first_plane(rank), planes = first_plane(rank + 1) - first;
  fw_space* grid;
  check(fw_mpi_grid_create(shape, box, 3, planes, MPI_COMM_WORLD, &grid));

  size_t cells, shells;  // the cells of this slab, and the shells of the whole grid
  check(fw_space_sizes(grid, &cells, &shells));
  double* power = malloc((shells + 3 * cells) * sizeof(double));
  double *data = power + shells, *mean = data + cells, *work = mean + cells;
  check(fw_space_wavenumbers(grid, power, shells));
  for (size_t i = 0; i < shells; ++i) power[i] = 20 / pow(1 + 4 * power[i] * power[i], 2);
  fw_prior* prior;
  check(fw_prior_create(grid, power, shells, &prior));

  check(fw_prior_draw(prior, 1, data, cells, NULL));  // the same field on any number of ranks
  for (size_t i = 0; i < cells; ++i) {
    if (first + i / PLANE == 5) data[i] = NAN;  // one plane is not observed
  }
  fw_observation observed = fw_default_observation();
  observed.values = data;
  observed.value_count = cells;
  observed.scales = &variance;
  observed.scale_count = 1;
  fw_wiener* wiener;
  check(fw_wiener_create(prior, &observed, 1, NULL, &wiener));
  check(fw_wiener_mean(wiener, mean, cells, NULL));

  fw_covariance* covariance;
  check(fw_covariance_create(prior, NULL, &covariance));
  for (size_t i = 0; i < cells; ++i) work[i] = isnan(data[i]) ? 0 : (data[i] - mean[i]) / variance;
  check(fw_covariance_apply(covariance, work, work, cells));
  double residual = 0;
  for (size_t i = 0; i < cells; ++i) residual = fmax(residual, fabs(work[i] - mean[i]));
  printf("rank %d: %zu planes, residual %.1e\n", rank, planes, residual);

  fw_covariance_destroy(covariance);
  fw_wiener_destroy(wiener);
  fw_prior_destroy(prior);
  fw_space_destroy(grid);
  free(power);
  MPI_Finalize();
  return residual < 1e-4 ? EXIT_SUCCESS : EXIT_FAILURE;
}
