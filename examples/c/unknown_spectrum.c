// A positive field behind a hole, with no spectrum given. The critical filter takes it as Gaussian,
// and the non-linear filter as log-normal. The truth must lie within the error bars of the second
// in about two thirds of the cells.
#include <fieldwright/fieldwright.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

enum { SIDE = 48, CELLS = SIDE * SIDE };

static double truth[CELLS], data[CELLS], field[CELLS], deviations[CELLS];

// These filters also leave a result with FW_UNRELIABLE.
static void check(fw_status status) {
  if (status == FW_OK) return;
  fprintf(stderr, "status %d: %s\n", status, fw_last_error());
  if (status != FW_UNRELIABLE) exit(EXIT_FAILURE);
}

// With the power flat / (1 + (scale × k)²)².
static void draw(const fw_space* grid, double flat, double scale, uint64_t seed, double* values) {
  static double power[CELLS];
  size_t cells, shells;
  check(fw_space_sizes(grid, &cells, &shells));
  check(fw_space_wavenumbers(grid, power, shells));
  for (size_t i = 0; i < shells; ++i) power[i] = flat / pow(1 + pow(scale * power[i], 2), 2);
  fw_prior* prior;
  check(fw_prior_create(grid, power, shells, &prior));
  check(fw_prior_draw(prior, seed, values, cells, NULL));
  fw_prior_destroy(prior);
}

// Returns the rms error, and destroys the estimate.
static double score(const char* name, fw_estimate* estimate, double* covered) {
  check(fw_estimate_field(estimate, field, deviations, CELLS));
  fw_estimate_destroy(estimate);
  double squares = 0;
  *covered = 0;
  for (int i = 0; i < CELLS; ++i) {
    squares += pow(field[i] - truth[i], 2) / CELLS;
    *covered += (fabs(field[i] - truth[i]) < deviations[i]) / (double)CELLS;
  }
  printf("%s filter: error %.3f, %.0f%% within the bars\n", name, sqrt(squares), 100 * *covered);
  return sqrt(squares);
}

int main(void) {
  const size_t shape[] = {SIDE, SIDE};
  const double box[] = {SIDE, SIDE};
  const double variance = 0.25;
  fw_space* grid;
  check(fw_grid_create(shape, box, 2, &grid));
  draw(grid, 100, 4, 1, truth);
  draw(grid, variance, 0, 2, data);
  for (int i = 0; i < CELLS; ++i) {
    truth[i] = exp(truth[i]);
    data[i] = hypot(i / SIDE - 20, i % SIDE - 30) < 4 ? NAN : data[i] + truth[i];
  }

  fw_observation observed = fw_default_observation();
  observed.values = data;
  observed.value_count = CELLS;
  observed.scales = &variance;
  observed.scale_count = 1;
  fw_search search = fw_default_search();
  search.seed = 3;
  fw_estimate* estimate;
  double covered;
  check(fw_critical_filter(grid, "identity", &observed, 1, &search, NULL, NULL, &estimate));
  const double gaussian = score("critical", estimate, &covered);
  check(fw_nonlinear_filter(grid, "exp", &observed, 1, &search, NULL, NULL, &estimate));
  const double lognormal = score("non-linear", estimate, &covered);
  fw_space_destroy(grid);
  return lognormal < gaussian && fabs(covered - 0.68) < 0.1 ? EXIT_SUCCESS : EXIT_FAILURE;
}
