// Callbacks that fail, cancel and call back in; the order of destruction; floating-point traps.
#define _GNU_SOURCE
#include <fenv.h>
#include <math.h>
#include <stdlib.h>

#include "problem.h"

// Each counts down the int that `user` points to, and misbehaves once at zero.
static int is_due(void* user) { return (*(int*)user)-- == 0; }

static int cancelling(double fraction_done, void* user) {
  CHECK(fraction_done >= 0 && fraction_done <= 1);
  return is_due(user);
}

static int failing(const double* input, size_t inputs, double* output, size_t outputs, void* user) {
  return is_due(user) ? 42 : apply_stencil(input, inputs, output, outputs, NULL);
}

static int spoiling(const double* input, size_t inputs, double* output, size_t outputs,
                    void* user) {
  apply_stencil(input, inputs, output, outputs, NULL);
  if (is_due(user)) output[0] = NAN;
  return 0;
}

static int shifting(const double* input, size_t inputs, double* output, size_t outputs,
                    void* user) {
  (void)user;
  for (size_t i = 0; i < outputs; ++i) output[i] = input[i] + input[(i + 1) % inputs] / 2;
  return 0;
}

static int applying(const double* input, size_t inputs, double* output, size_t outputs,
                    void* user) {
  return inputs == outputs ? fw_covariance_apply(user, input, output, inputs) : -1;
}

static int reentering(double fraction_done, void* user) {
  (void)fraction_done;
  fw_covariance* covariance = *(fw_covariance**)user;
  double values[6 * 7 * 9] = {0};
  REFUSED(fw_covariance_apply(covariance, values, values, 6 * 7 * 9), "in use");
  return 0;
}

static int same(const double* a, const double* b, size_t length) {
  return memcmp(a, b, length * sizeof(double)) == 0;
}

static void matrices(Problem* p) {
  int calls;
  fw_matrix matrix = fw_default_matrix();
  matrix.user = &calls;
  for (int first = 0; first < 8; ++first) {
    calls = first;
    matrix.apply = failing;
    FAILS(fw_conjugate_gradient(&matrix, p->masked, p->field, p->cells, NULL, NULL),
          FW_CALLBACK_FAILED, "apply returned 42");
    calls = first;
    matrix.apply = spoiling;
    REFUSED(fw_conjugate_gradient(&matrix, p->masked, p->field, p->cells, NULL, NULL), "finite");
  }
  matrix.apply = shifting;
  REFUSED(fw_conjugate_gradient(&matrix, p->masked, p->field, p->cells, NULL, NULL), "symmetric");
  calls = 2;
  matrix.apply = apply_stencil;
  matrix.precondition = failing;
  FAILS(fw_conjugate_gradient(&matrix, p->masked, p->field, p->cells, NULL, NULL),
        FW_CALLBACK_FAILED, "precondition");
  calls = 0;
  FAILS(fw_mask_coefficients(failing, &calls, p->field, 5, NULL), FW_CALLBACK_FAILED, "mask");
}

static void calling_back_in(Problem* p) {
  fw_covariance* covariance;
  OK(fw_covariance_create(p->prior, NULL, &covariance));
  fw_matrix matrix = fw_default_matrix();
  matrix.apply = applying;
  matrix.user = covariance;
  OK(fw_conjugate_gradient(&matrix, p->masked, p->field, p->cells, NULL, NULL));
  OK(fw_covariance_apply(covariance, p->field, p->field, p->cells));
  for (size_t i = 0; i < p->cells; ++i) CHECK(fabs(p->field[i] - p->masked[i]) < 1e-4);
  FAILS(fw_conjugate_gradient(&matrix, p->masked, p->field, 9, NULL, NULL), FW_CALLBACK_FAILED,
        "values, not 9");
  fw_covariance_destroy(covariance);

  fw_options options = fw_default_options();
  options.progress = reentering;
  options.progress_user = &covariance;
  OK(fw_covariance_create(p->prior, &options, &covariance));
  OK(fw_covariance_apply(covariance, p->masked, p->field, p->cells));
  fw_covariance_destroy(covariance);
}

static void responses(Problem* p, double* expected) {
  int calls = -1;
  fw_observation observed = counts_of(p);
  observed.likelihood = FW_GAUSSIAN;
  observed.response = observed.adjoint = shifting;
  observed.user = &calls;
  fw_wiener* wiener;
  REFUSED(fw_wiener_create(p->prior, &observed, 1, NULL, &wiener), "transpose");
  observed.response = observed.adjoint = failing;
  OK(fw_wiener_create(p->prior, &observed, 1, NULL, &wiener));
  OK(fw_wiener_draw(wiener, 1, 0, expected, p->cells, NULL));
  for (int first = 0; first < 6; ++first) {
    calls = first;
    FAILS(fw_wiener_draw(wiener, 1, 0, p->field, p->cells, NULL), FW_CALLBACK_FAILED, "42");
  }
  OK(fw_wiener_draw(wiener, 1, 0, p->field, p->cells, NULL));
  CHECK(same(p->field, expected, p->cells));
  fw_wiener_destroy(wiener);
}

// A handle whose call was cancelled goes on to the answer of one that was left alone.
static void cancellation(Problem* p, double* expected) {
  int calls = -1;
  fw_options options = fw_default_options();
  options.progress = cancelling;
  options.progress_user = &calls;
  const fw_observation observed = counts_of(p);
  const fw_chain chain = chain_of(p);
  fw_wiener* wieners[2];
  fw_gibbs* chains[2];
  double amplitudes[2];
  for (int i = 0; i < 2; ++i) {
    OK(fw_wiener_create(p->prior, &observed, 1, i ? &options : NULL, &wieners[i]));
    OK(fw_gibbs_create(p->prior, &observed, 1, &chain, i ? &options : NULL, &chains[i]));
  }
  for (int first = 0; first < 3; ++first) {
    calls = first;
    FAILS(fw_wiener_mean(wieners[1], p->field, p->cells, NULL), FW_CANCELLED, "cancelled");
    calls = first;
    FAILS(fw_poisson_filter(p->prior, 1, &observed, 1, p->field, NULL, p->cells, &options, NULL),
          FW_CANCELLED, "cancelled");
    calls = 2 * first;
    FAILS(fw_gibbs_step(chains[1], amplitudes, 2, NULL, 0, NULL), FW_CANCELLED, "cancelled");
    OK(fw_gibbs_step(chains[0], amplitudes, 2, expected, p->cells, NULL));
    OK(fw_gibbs_step(chains[1], amplitudes, 2, p->field, p->cells, NULL));
    CHECK(same(p->field, expected, p->cells));
  }

  // The solvers outlive their space, their prior and the caller's arrays.
  const size_t cells = p->cells;
  free_problem(p);
  double* field = malloc(cells * sizeof(double));
  OK(fw_wiener_mean(wieners[0], expected, cells, NULL));
  OK(fw_wiener_mean(wieners[1], field, cells, NULL));
  CHECK(same(field, expected, cells));
  for (int i = 0; i < 2; ++i) {
    OK(fw_gibbs_step(chains[i], amplitudes, 2, field, cells, NULL));
    fw_wiener_destroy(wieners[i]);
    fw_gibbs_destroy(chains[i]);
  }
  free(field);
}

int main(void) {
#if defined(__GLIBC__) && defined(__x86_64__)
  feenableexcept(FE_INVALID | FE_DIVBYZERO | FE_OVERFLOW);
#endif
  Problem problem = grid_problem(6);
  double* expected = malloc(problem.cells * sizeof(double));
  matrices(&problem);
  calling_back_in(&problem);
  responses(&problem, expected);
  cancellation(&problem, expected);
  free(expected);
#if defined(__GLIBC__) && defined(__x86_64__)
  CHECK(fegetexcept() == (FE_INVALID | FE_DIVBYZERO | FE_OVERFLOW));
#endif
  return 0;
}
