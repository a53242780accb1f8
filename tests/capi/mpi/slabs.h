// A problem on three ranks, whose slabs have 5, 0 and 2 planes. An empty slab's arrays are NULL.
#include <fieldwright/fieldwright_mpi.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

enum { PLANES = 7, PLANE = 30, CELLS = PLANES * PLANE };

static const size_t shape[] = {PLANES, 6, 5}, first_planes[] = {0, 5, 5, PLANES};
static const double box[] = {7, 8, 4}, variance = 0.25, edges[] = {0.5, 2, 6};
static int rank;

#define MUST(call)                                               \
  if ((call) != FW_OK) {                                         \
    fprintf(stderr, "line %d: %s\n", __LINE__, fw_last_error()); \
    MPI_Abort(MPI_COMM_WORLD, 1);                                \
  }

typedef struct {
  fw_space* grid;
  fw_prior* prior;
  size_t cells, shells;
  double power[CELLS], beam[CELLS], data[CELLS], variances[CELLS], counts[CELLS], expected[CELLS];
  fw_observation gaussian, poisson;
  fw_chain chain;
} Problem;

static inline double* own(const Problem* p, double* values) { return p->cells > 0 ? values : NULL; }

static inline size_t own_planes(void) { return first_planes[rank + 1] - first_planes[rank]; }

// test_c_slabs.py has the same data.
static inline void set_up(Problem* p, int distributed) {
  MUST(distributed ? fw_mpi_grid_create(shape, box, 3, own_planes(), MPI_COMM_WORLD, &p->grid)
                   : fw_grid_create(shape, box, 3, &p->grid));
  MUST(fw_space_sizes(p->grid, &p->cells, &p->shells));
  MUST(fw_space_wavenumbers(p->grid, p->power, p->shells));
  for (size_t i = 0; i < p->shells; ++i) {
    p->beam[i] = exp(-p->power[i] / 5);
    p->power[i] = 0.5 / (1 + p->power[i] * p->power[i]);
  }
  MUST(fw_prior_create(p->grid, p->power, p->shells, &p->prior));
  MUST(fw_prior_draw(p->prior, 1, own(p, p->data), p->cells, NULL));
  for (size_t i = 0; i < p->cells; ++i) {
    const size_t place = i + (distributed ? first_planes[rank] * PLANE : 0);
    p->expected[i] = place % 7 == 3 ? 0 : 4 + (double)(place % 3);
    p->counts[i] = floor(p->expected[i] * exp(p->data[i] + 0.4 * sin((double)(place * place))));
    p->variances[i] = place < 5 * PLANE ? variance * (double)(1 + place % 3) : variance;
    p->data[i] = place % 7 == 3 ? NAN : p->data[i] + 0.8 * sin((double)(place * place));
  }
  p->gaussian = p->poisson = fw_default_observation();
  p->gaussian.values = own(p, p->data);
  p->gaussian.scales = own(p, p->variances);
  p->poisson.likelihood = FW_POISSON;
  p->poisson.values = own(p, p->counts);
  p->poisson.scales = own(p, p->expected);
  p->gaussian.value_count = p->gaussian.scale_count = p->cells;
  p->poisson.value_count = p->poisson.scale_count = p->cells;
  if (distributed && rank == 2) p->gaussian.scale_count = 1;  // only this slab's noise is even
  p->chain = fw_default_chain();
  p->chain.edges = edges;
  p->chain.edge_count = 3;
  p->chain.seed = 4;
  p->chain.warmup = 20;
}

static inline FILE* open_output(const char* name) {
  char path[64];
  snprintf(path, sizeof path, "%s.%d", name, rank);
  return fopen(path, "w");
}
