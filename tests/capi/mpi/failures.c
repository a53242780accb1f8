// Calls that go wrong on one rank. Each line of a rank's file has a name, a status and a message.
#include <unistd.h>

#include "slabs.h"

static FILE* output;
static Problem problem, *p = &problem;
static double values[CELLS], earlier[CELLS];
static int calls_left = -1, duplicates = 0;

static void note(const char* name, fw_status status) {
  fprintf(output, "%s|%d|%s\n", name, status, fw_last_error());
}

static int cancel(double fraction, void* user) {
  (void)fraction, (void)user;
  return calls_left-- == 0;
}

static int count_copy(MPI_Comm comm, int key, void* state, void* value, void* copy, int* copied) {
  (void)comm, (void)key, (void)state;
  *(void**)copy = value;
  *copied = 1;
  ++duplicates;
  return MPI_SUCCESS;
}

static int count_deletion(MPI_Comm comm, int key, void* value, void* state) {
  (void)key, (void)value, (void)state;
  duplicates -= comm != MPI_COMM_WORLD;
  return MPI_SUCCESS;
}

static void try_grid(const char* name, const size_t* lengths, size_t planes, MPI_Comm comm) {
  fw_space* grid;
  note(name, fw_mpi_grid_create(lengths, box, 3, planes, comm, &grid));
  MUST(grid != NULL);
}

static void try_grids(void) {
  const size_t other[] = {PLANES, 6, rank == 2 ? 4 : 5};
  const size_t memory = (size_t)sysconf(_SC_PHYS_PAGES) * (size_t)sysconf(_SC_PAGESIZE);
  const size_t huge[] = {memory / 4 / 1000000, 1000, 1000};  // twice the memory
  try_grid("planes", shape, own_planes() + (rank == 1), MPI_COMM_WORLD);
  try_grid("no shape", rank == 1 ? NULL : shape, own_planes(), MPI_COMM_WORLD);
  try_grid("shape", other, own_planes(), MPI_COMM_WORLD);
  try_grid("memory", huge, rank == 1 ? huge[0] : 0, MPI_COMM_WORLD);
  try_grid("no communicator", shape, PLANES, MPI_COMM_NULL);
}

static void try_wiener(const char* name, fw_observation observed, const fw_options* options) {
  fw_wiener* wiener;
  note(name, fw_wiener_create(p->prior, &observed, 1, options, &wiener));
  MUST(wiener != NULL);
}

static void try_observations(void) {
  fw_observation changed = p->gaussian;
  const double negative = -1;
  if (rank == 2) changed.scales = &negative;
  try_wiener("variance", changed, NULL);
  changed = p->gaussian;
  if (rank == 2) changed.values = NULL;
  try_wiener("no values", changed, NULL);
  try_wiener("likelihood", rank == 1 ? p->poisson : p->gaussian, NULL);
  changed = p->gaussian;
  changed.beam = rank == 1 ? p->power : p->beam;
  changed.shells = p->shells;
  try_wiener("beam", changed, NULL);
  fw_options options = fw_default_options();
  options.tol = rank == 1 ? 1e-5 : 1e-6;
  try_wiener("tol", p->gaussian, &options);
  fw_wiener* wiener = NULL;
  note("no place", fw_wiener_create(p->prior, &p->gaussian, 1, NULL, rank == 1 ? NULL : &wiener));
  MUST(wiener != NULL);
}

static void try_solves(double* field, size_t n) {
  fw_options options = fw_default_options();
  options.progress = rank == 1 ? cancel : NULL;
  fw_wiener* wiener;
  MUST(fw_wiener_create(p->prior, &p->gaussian, 1, &options, &wiener));
  note("length", fw_wiener_mean(wiener, field, n + (rank == 2), NULL));
  note("seed", fw_wiener_draw(wiener, UINT64_MAX - (rank == 2), 0, field, n, NULL));
  note("number", fw_wiener_draw(wiener, 1, (uint64_t)rank, field, n, NULL));
  note("function", rank == 0 ? fw_wiener_mean(wiener, field, n, NULL)
                             : fw_prior_draw(p->prior, 1, field, n, NULL));
  calls_left = 2;
  note("cancel", fw_wiener_mean(wiener, field, n, NULL));
  note("afterwards", fw_wiener_mean(wiener, field, n, NULL));
  fw_wiener_destroy(wiener);

  options.max_iterations = 1;
  MUST(fw_wiener_create(p->prior, &p->gaussian, 1, &options, &wiener));
  note("limit", fw_wiener_mean(wiener, field, n, NULL));
  fw_wiener_destroy(wiener);
}

// A step that one rank cancels leaves the chain as it was on all.
static void try_chains(double* field, size_t n) {
  fw_options options = fw_default_options();
  options.tol = 1e-9;
  options.progress = rank == 1 ? cancel : NULL;
  fw_gibbs* gibbs;
  double amplitudes[2], distance = 0;
  fw_chain chain = p->chain;
  chain.warmup += rank == 2;
  note("warmup", fw_gibbs_create(p->prior, &p->gaussian, 1, &chain, NULL, &gibbs));
  MUST(fw_gibbs_create(p->prior, &p->gaussian, 1, &p->chain, &options, &gibbs));
  MUST(fw_gibbs_step(gibbs, amplitudes, 2, own(p, earlier), n, NULL));
  fw_gibbs_destroy(gibbs);
  MUST(fw_gibbs_create(p->prior, &p->gaussian, 1, &p->chain, &options, &gibbs));
  note("no field", fw_gibbs_step(gibbs, amplitudes, 2, rank == 2 ? NULL : field, n, NULL));
  calls_left = 5;
  note("cancelled step", fw_gibbs_step(gibbs, amplitudes, 2, field, n, NULL));
  MUST(fw_gibbs_step(gibbs, amplitudes, 2, field, n, NULL));
  for (size_t i = 0; i < n; ++i) distance += fabs(field[i] - earlier[i]);
  MUST(!(distance < 1e-5));
  fw_gibbs_destroy(gibbs);

  fw_joint* joint;
  const char* link = rank == 2 ? "exp" : NULL;
  note("link", fw_joint_create(p->grid, link, &p->gaussian, 1, NULL, &p->chain, NULL, &joint));
}

int main(int argc, char** argv) {
  int key;
  MPI_Init(&argc, &argv);
  MPI_Comm_rank(MPI_COMM_WORLD, &rank);
  MPI_Comm_create_keyval(count_copy, count_deletion, &key, NULL);
  MPI_Comm_set_attr(MPI_COMM_WORLD, key, NULL);
  output = open_output("failures");
  try_grids();
  set_up(p, 1);
  try_observations();
  try_solves(own(p, values), p->cells);
  try_chains(own(p, values), p->cells);
  fw_space_destroy(p->grid);
  MUST(duplicates != 1);
  fw_prior_destroy(p->prior);
  MUST(duplicates != 0);
  set_up(p, 1);
  MPI_Finalize();
  fw_prior_destroy(p->prior);  // too late to free the communicator, and harmless
  fw_space_destroy(p->grid);
  return fclose(output);
}
