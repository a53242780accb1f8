// Fills a hole in a noisy image with the Wiener filter, and checks the mean m against the equation
// that defines it: m = S N⁻¹ (d − m).
#include <fieldwright/fieldwright.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

enum { ROWS = 96, COLUMNS = 128, CELLS = ROWS * COLUMNS };

static double truth[CELLS], data[CELLS], mean[CELLS], draw[CELLS], work[CELLS];

static void check(fw_status status) {
  if (status == FW_OK) return;
  fprintf(stderr, "error %d: %s\n", status, fw_last_error());
  exit(EXIT_FAILURE);
}

static double rms_distance(const double* a, const double* b) {
  double sum = 0;
  for (int i = 0; i < CELLS; ++i) sum += (a[i] - b[i]) * (a[i] - b[i]);
  return sqrt(sum / CELLS);
}

// The power is flat / (1 + (scale × k)²)².
static fw_prior* make_prior(const fw_space* grid, double flat, double scale) {
  size_t cells, shells;
  check(fw_space_sizes(grid, &cells, &shells));
  double* power = malloc(shells * sizeof(double));
  check(fw_space_wavenumbers(grid, power, shells));
  for (size_t i = 0; i < shells; ++i) power[i] = flat / pow(1 + pow(scale * power[i], 2), 2);
  fw_prior* prior;
  check(fw_prior_create(grid, power, shells, &prior));
  free(power);
  return prior;
}

int main(void) {
  const size_t shape[] = {ROWS, COLUMNS};
  const double box[] = {ROWS, COLUMNS};
  const double variance = 0.1;
  fw_space* grid;
  check(fw_grid_create(shape, box, 2, &grid));
  fw_prior* signal = make_prior(grid, 200, 4);
  fw_prior* noise = make_prior(grid, variance, 0);

  check(fw_prior_draw(signal, 1, truth, CELLS, NULL));
  check(fw_prior_draw(noise, 2, data, CELLS, NULL));
  for (int i = 0; i < CELLS; ++i) {
    const int hidden = hypot(i / COLUMNS - 40, i % COLUMNS - 70) < 8;
    data[i] = hidden ? NAN : data[i] + truth[i];
  }

  fw_observation observed = fw_default_observation();
  observed.values = data;
  observed.value_count = CELLS;
  observed.scales = &variance;
  observed.scale_count = 1;
  fw_options options = fw_default_options();
  options.tol = 1e-10;
  fw_report report = fw_default_report();
  fw_wiener* wiener;
  check(fw_wiener_create(signal, &observed, 1, &options, &wiener));
  check(fw_wiener_mean(wiener, mean, CELLS, &report));
  check(fw_wiener_draw(wiener, 3, 0, draw, CELLS, NULL));

  fw_covariance* covariance;
  check(fw_covariance_create(signal, NULL, &covariance));
  for (int i = 0; i < CELLS; ++i) work[i] = isnan(data[i]) ? 0 : (data[i] - mean[i]) / variance;
  check(fw_covariance_apply(covariance, work, work, CELLS));

  // The truth lies as far from the mean as a draw does.
  const double residual = rms_distance(work, mean);
  const double error = rms_distance(truth, mean);
  const double spread = rms_distance(draw, mean);
  printf("%s: %zu iterations, residual %.1e, error %.4f, spread %.4f\n", fw_instruction_set(),
         report.iterations, residual, error, spread);

  fw_covariance_destroy(covariance);
  fw_wiener_destroy(wiener);
  fw_prior_destroy(noise);
  fw_prior_destroy(signal);
  fw_space_destroy(grid);
  return residual < 1e-5 && fabs(error / spread - 1) < 0.25 ? EXIT_SUCCESS : EXIT_FAILURE;
}
