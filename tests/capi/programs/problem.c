#include "problem.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>

void check_true(int condition, const char* text, int line) {
  if (condition) return;
  fprintf(stderr, "line %d: not true: %s\n", line, text);
  exit(EXIT_FAILURE);
}

void check_status(fw_status status, fw_status wanted, const char* words, int line) {
  const char* message = fw_last_error();
  if (status == wanted && strstr(message, words) && (status == FW_OK) == (message[0] == 0)) return;
  fprintf(stderr, "line %d: wanted %d and '%s', got %d and '%s'\n", line, wanted, words, status,
          message);
  exit(EXIT_FAILURE);
}

static double* new_array(size_t length) { return calloc(length, sizeof(double)); }

static Problem problem_on(fw_space* space, double level) {
  Problem p = {.space = space, .expected = 4};
  OK(fw_space_sizes(space, &p.cells, &p.shells));
  p.power = new_array(p.shells);
  OK(fw_space_wavenumbers(space, p.power, p.shells));
  p.edges[1] = p.power[p.shells / 2];
  p.edges[2] = p.power[p.shells - 1];
  for (size_t i = 0; i < p.shells; ++i) p.power[i] = level / (1 + p.power[i] * p.power[i]);
  OK(fw_prior_create(space, p.power, p.shells, &p.prior));
  p.counts = new_array(p.cells);
  p.mask = new_array(p.cells);
  p.masked = new_array(p.cells);
  p.field = new_array(p.cells);
  OK(fw_prior_draw(p.prior, 1, p.field, p.cells, NULL));
  for (size_t i = 0; i < p.cells; ++i) {
    p.mask[i] = i >= 4;  // on a sphere, all but the first ring
    p.masked[i] = p.mask[i] * p.field[i];
    p.counts[i] = i % 7 == 3 ? NAN : round(p.expected * exp(p.field[i]));
  }
  return p;
}

Problem grid_problem(size_t side) {
  const size_t shape[] = {side, side + 1, side + 3};
  const double box[] = {(double)side, (double)side, (double)side};
  fw_space* space;
  OK(fw_grid_create(shape, box, 3, &space));
  return problem_on(space, 1);
}

Problem sphere_problem(size_t nside, size_t lmax) {
  fw_space* space;
  OK(fw_sphere_create(nside, lmax, &space));
  return problem_on(space, 0.5);
}

void free_problem(Problem* p) {
  fw_space_destroy(p->space);
  fw_prior_destroy(p->prior);
  free(p->power);
  free(p->counts);
  free(p->mask);
  free(p->masked);
  free(p->field);
}

fw_observation counts_of(const Problem* p) {
  fw_observation observed = fw_default_observation();
  observed.likelihood = FW_POISSON;
  observed.values = p->counts;
  observed.value_count = p->cells;
  observed.scales = &p->expected;
  observed.scale_count = 1;
  return observed;
}

fw_chain chain_of(const Problem* p) {
  fw_chain chain = fw_default_chain();
  chain.edges = p->edges;
  chain.edge_count = 3;
  return chain;
}

fw_mask mask_of(const Problem* p) {
  fw_mask mask = fw_default_mask();
  mask.values = p->mask;
  mask.pixels = p->cells;
  mask.shells = p->shells;
  return mask;
}

int apply_stencil(const double* input, size_t inputs, double* output, size_t outputs, void* user) {
  (void)user;
  for (size_t i = 0; i < outputs; ++i) {
    output[i] = 3 * input[i] - input[(i + 1) % inputs] - input[(i + inputs - 1) % inputs];
  }
  return 0;
}

int polar_caps(const double* z, size_t count, double* values, size_t outputs, void* user) {
  (void)outputs;
  (void)user;
  for (size_t i = 0; i < count; ++i) values[i] = fabs(z[i]) > 0.3;
  return 0;
}
