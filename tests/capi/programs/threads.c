// Threads with handles of their own, on shared spaces and priors, get the answers of one thread
// alone, and each its own messages.
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>

#include "problem.h"

enum { THREADS = 3, RESULTS = 6 };

typedef struct Job {
  const Problem* grid;
  const Problem* sphere;
  size_t threads;
  size_t label;
  double results[RESULTS];
} Job;

static double squares(const double* values, size_t length) {
  double sum = 0;
  for (size_t i = 0; i < length; ++i) sum += values[i] * values[i];
  return sum;
}

static void solve_on_grid(Job* job, const fw_options* options) {
  const Problem* p = job->grid;
  const fw_observation observed = counts_of(p);
  const fw_chain chain = chain_of(p);
  double* field = malloc(p->cells * sizeof(double));
  fw_wiener* wiener;
  fw_gibbs* gibbs;
  OK(fw_wiener_create(p->prior, &observed, 1, options, &wiener));
  OK(fw_wiener_draw(wiener, 1, 2, field, p->cells, NULL));
  job->results[0] = squares(field, p->cells);
  OK(fw_poisson_filter(p->prior, 0, &observed, 1, field, NULL, p->cells, options, NULL));
  job->results[1] = squares(field, p->cells);
  OK(fw_gibbs_create(p->prior, &observed, 1, &chain, options, &gibbs));
  OK(fw_gibbs_step(gibbs, &job->results[2], 2, NULL, 0, NULL));

  char words[32];
  snprintf(words, sizeof words, "not %zu.", job->label);
  for (int i = 0; i < 200; ++i) REFUSED(fw_wiener_mean(wiener, field, job->label, NULL), words);
  fw_gibbs_destroy(gibbs);
  fw_wiener_destroy(wiener);
  free(field);
}

static void solve_on_sphere(Job* job, const fw_options* options) {
  const Problem* p = job->sphere;
  const fw_mask mask = mask_of(p);
  double* field = malloc(p->cells * sizeof(double));
  fw_remover* remover;
  OK(fw_remover_create(p->space, &mask, options, &remover));
  OK(fw_remover_solve(remover, p->masked, field, p->cells, NULL, 0, NULL));
  job->results[4] = squares(field, p->cells);
  double coefficients[21];
  const size_t entries = 21 * 11 + 20 * 10 + 19 * 9;
  OK(fw_mask_coefficients(polar_caps, NULL, coefficients, 21, options));
  OK(fw_mask_matrices(coefficients, 21, 10, 20, 0, 2, field, entries, options));
  job->results[5] = squares(field, entries);
  fw_remover_destroy(remover);
  free(field);
}

static void* work(void* argument) {
  Job* job = argument;
  fw_options options = fw_default_options();
  options.threads = job->threads;
  options.tol = 1e-3;
  solve_on_grid(job, &options);
  solve_on_sphere(job, &options);
  return NULL;
}

int main(void) {
  // Large enough for the loops to run in parallel.
  Problem grid = grid_problem(46);
  Problem sphere = sphere_problem(128, 24);
  Job jobs[THREADS];
  pthread_t threads[THREADS];
  for (size_t i = 0; i < THREADS; ++i) {
    jobs[i] = (Job){.grid = &grid, .sphere = &sphere, .label = i};
    CHECK(pthread_create(&threads[i], NULL, work, &jobs[i]) == 0);
  }
  Job alone = {.grid = &grid, .sphere = &sphere, .threads = 1, .label = THREADS};
  for (size_t i = 0; i < THREADS; ++i) CHECK(pthread_join(threads[i], NULL) == 0);
  work(&alone);
  for (size_t i = 0; i < THREADS; ++i) {
    CHECK(memcmp(jobs[i].results, alone.results, sizeof alone.results) == 0);
  }
  free_problem(&grid);
  free_problem(&sphere);
  return 0;
}
