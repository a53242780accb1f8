// Null pointers, zero and overflowing sizes, NaN, and structs of other releases.
#include <math.h>
#include <stdlib.h>

#include "problem.h"

static const size_t kBadSizes[] = {0, SIZE_MAX, SIZE_MAX / 8 + 2, (size_t)1 << 62};
static const double kBadNumbers[] = {NAN, INFINITY, -1};

#define EACH(i, array) for (size_t i = 0; i < sizeof(array) / sizeof(*(array)); ++i)

static void spaces(void) {
  const size_t shape[] = {4, 5, 6};
  const double box[] = {1, 1, 1};
  fw_space* space = (fw_space*)&space;
  REFUSED(fw_grid_create(NULL, box, 3, &space), "shape");
  CHECK(space == NULL);
  REFUSED(fw_grid_create(shape, NULL, 3, &space), "box");
  REFUSED(fw_grid_create(shape, box, 3, NULL), "handle");
  REFUSED(fw_grid_create(shape, box, 4, &space), "three");
  EACH(i, kBadSizes) {
    const size_t n = kBadSizes[i];
    const fw_status wanted = n == 0 ? FW_INVALID_ARGUMENT : FW_OUT_OF_MEMORY;
    REFUSED(fw_grid_create(shape, box, n, &space), "three");
    FAILS(fw_grid_create((size_t[]){n, 4, n}, box, 3, &space), wanted, "grid");
    FAILS(fw_sphere_create(n, 0, &space), wanted, "");
    REFUSED(fw_sphere_create(4, n | 32, &space), "lmax");
  }
  REFUSED(fw_grid_create((size_t[]){SIZE_MAX, 0}, box, 2, &space), "positive");
  FAILS(fw_grid_create((size_t[]){(size_t)1 << 32, (size_t)1 << 32}, box, 2, &space),
        FW_OUT_OF_MEMORY, "GB");
  EACH(i, kBadNumbers) REFUSED(fw_grid_create(shape, &kBadNumbers[i], 1, &space), "positive");
  fw_space_destroy(NULL);
  fw_prior_destroy(NULL);
  fw_covariance_destroy(NULL);
  fw_wiener_destroy(NULL);
  fw_gibbs_destroy(NULL);
  fw_sampler_destroy(NULL);
  fw_remover_destroy(NULL);
}

static void priors(Problem* p) {
  size_t count;
  fw_prior* prior;
  fw_covariance* covariance;
  REFUSED(fw_space_sizes(NULL, &count, &count), "space");
  REFUSED(fw_space_sizes(p->space, NULL, &count), "cells");
  REFUSED(fw_space_wavenumbers(p->space, NULL, p->shells), "k");
  REFUSED(fw_prior_create(NULL, p->power, p->shells, &prior), "space");
  REFUSED(fw_prior_create(p->space, NULL, p->shells, &prior), "power");
  REFUSED(fw_prior_draw(NULL, 0, p->field, p->cells, NULL), "prior");
  REFUSED(fw_prior_draw(p->prior, 0, NULL, p->cells, NULL), "field");
  REFUSED(fw_covariance_create(NULL, NULL, &covariance), "prior");
  OK(fw_covariance_create(p->prior, NULL, &covariance));
  REFUSED(fw_covariance_apply(NULL, p->masked, p->field, p->cells), "covariance");
  REFUSED(fw_covariance_apply(covariance, NULL, p->field, p->cells), "input");
  REFUSED(fw_covariance_apply(covariance, p->masked, NULL, p->cells), "output");
  REFUSED(fw_covariance_apply(covariance, p->counts, p->field, p->cells), "finite");
  OK(fw_covariance_apply(covariance, p->masked, p->field, p->cells));
  EACH(i, kBadSizes) {
    REFUSED(fw_space_wavenumbers(p->space, p->field, kBadSizes[i]), "values");
    REFUSED(fw_prior_create(p->space, p->power, kBadSizes[i], &prior), "values");
    REFUSED(fw_prior_draw(p->prior, 0, p->field, kBadSizes[i], NULL), "values");
    REFUSED(fw_covariance_apply(covariance, p->masked, p->field, kBadSizes[i]), "values");
  }
  const double kept = p->power[2];
  EACH(i, kBadNumbers) {
    p->power[2] = kBadNumbers[i];
    REFUSED(fw_prior_create(p->space, p->power, p->shells, &prior), "index 2");
  }
  p->power[2] = kept;
  fw_covariance_destroy(covariance);
}

static void structs(Problem* p) {
  struct {
    fw_options options;
    double added;
  } later = {fw_default_options(), 0};
  later.options.size = sizeof later;
  OK(fw_prior_draw(p->prior, 0, p->field, p->cells, &later.options));
  later.added = 1;
  REFUSED(fw_prior_draw(p->prior, 0, p->field, p->cells, &later.options), "later");

  struct {
    fw_observation observed;
    double added;
  } pair[] = {{counts_of(p), 0}, {counts_of(p), 0}};
  pair[0].observed.size = pair[1].observed.size = sizeof *pair;
  OK(fw_poisson_filter(p->prior, 1, &pair->observed, 2, p->field, NULL, p->cells, NULL, NULL));

  const fw_observation observed = counts_of(p);
  fw_options options = fw_default_options();
  EACH(i, kBadNumbers) {
    options.tol = kBadNumbers[i];
    REFUSED(fw_prior_draw(p->prior, 0, p->field, p->cells, &options), "tol");
  }
  EACH(i, kBadSizes) {
    fw_report report = {.size = options.size = kBadSizes[i]};
    REFUSED(fw_prior_draw(p->prior, 0, p->field, p->cells, &options), "fw_default");
    REFUSED(fw_poisson_filter(p->prior, 0, &observed, 1, p->field, NULL, p->cells, NULL, &report),
            "report");
  }
  options = fw_default_options();
  options.threads = options.max_iterations = SIZE_MAX;
  OK(fw_poisson_filter(p->prior, 0, &observed, 1, p->field, NULL, p->cells, &options, NULL));
  options.max_iterations = 1;
  FAILS(fw_poisson_filter(p->prior, 0, &observed, 1, p->field, NULL, p->cells, &options, NULL),
        FW_NOT_CONVERGED, "max_iterations");
}

static void refused_by_all(Problem* p, const fw_observation* observed, size_t count,
                           const char* words) {
  fw_wiener* wiener;
  fw_gibbs* gibbs;
  fw_sampler* sampler;
  fw_chain chain = chain_of(p);
  chain.warmup = 20;
  REFUSED(fw_sampler_create(p->prior, 0, observed, count, &chain, NULL, &sampler), words);
  REFUSED(fw_wiener_create(p->prior, observed, count, NULL, &wiener), words);
  REFUSED(fw_gibbs_create(p->prior, observed, count, &chain, NULL, &gibbs), words);
  REFUSED(fw_poisson_filter(p->prior, 0, observed, count, p->field, NULL, p->cells, NULL, NULL),
          words);
  CHECK(wiener == NULL && gibbs == NULL && sampler == NULL);
}

#define REFUSED_WITH(member, value, words) \
  do {                                     \
    fw_observation changed = counts_of(p); \
    changed.shells = p->shells;            \
    changed.member = value;                \
    refused_by_all(p, &changed, 1, words); \
  } while (0)

static void observations(Problem* p) {
  const fw_observation observed = counts_of(p);
  refused_by_all(p, NULL, 1, "observations");
  REFUSED_WITH(values, NULL, "values");
  REFUSED_WITH(scales, NULL, "scales");
  REFUSED_WITH(likelihood, 2, "likelihood");
  REFUSED_WITH(response, apply_stencil, "adjoint");
  REFUSED_WITH(beam, p->counts, "beam");
  REFUSED_WITH(scales, &kBadNumbers[0], "Nothing is observed");
  REFUSED_WITH(scales, &kBadNumbers[1], "expected count");
  REFUSED_WITH(scales, &(double){0}, "none are expected");
  REFUSED_WITH(values, p->masked, "negative");
  EACH(i, kBadNumbers) REFUSED_WITH(bias, kBadNumbers[i], "bias");
  EACH(i, kBadSizes) {
    refused_by_all(p, &observed, kBadSizes[i], "observations");
    REFUSED_WITH(size, kBadSizes[i], "size");
    REFUSED_WITH(value_count, kBadSizes[i], "values");
    REFUSED_WITH(scale_count, kBadSizes[i], "scales");
  }
}

static void correlated_noise(Problem* p) {
  const size_t n = p->cells;
  double* matrix = calloc(n * n, sizeof(double));
  for (size_t i = 0; i < n; ++i) matrix[i * (n + 1)] = 1;
  fw_observation observed = counts_of(p);
  observed.noise = apply_stencil;
  refused_by_all(p, &observed, 1, "Only Gaussian");
  observed.likelihood = FW_GAUSSIAN;
  observed.covariance = matrix;
  observed.covariance_count = n * n;
  refused_by_all(p, &observed, 1, "not as both");
  observed.noise = NULL;
  observed.scales = NULL;
  OK(fw_poisson_filter(p->prior, 0, &observed, 1, p->field, NULL, n, NULL, NULL));
  matrix[1] = 2;
  refused_by_all(p, &observed, 1, "symmetric");
  matrix[n] = 2;
  refused_by_all(p, &observed, 1, "positive definite");
  matrix[1] = matrix[n] = NAN;
  refused_by_all(p, &observed, 1, "NaN");
  EACH(i, kBadSizes) {
    observed.covariance_count = kBadSizes[i];
    refused_by_all(p, &observed, 1, "covariance");
  }
  free(matrix);
}

static void density_sampler(Problem* p) {
  const fw_observation observed = counts_of(p);
  fw_chain chain = chain_of(p);
  fw_sampler* sampler;
  chain.warmup = 19;
  REFUSED(fw_sampler_create(p->prior, 0, &observed, 1, &chain, NULL, &sampler), "warmup");
  chain.warmup = 20;
  REFUSED(fw_sampler_create(NULL, 0, &observed, 1, &chain, NULL, &sampler), "prior");
  REFUSED(fw_sampler_create(p->prior, 2, &observed, 1, &chain, NULL, &sampler), "power_of");
  REFUSED(fw_sampler_create(p->prior, 0, &observed, 1, NULL, NULL, &sampler), "chain");
  REFUSED(fw_sampler_create(p->prior, 0, &observed, 1, &chain, NULL, NULL), "handle");
  OK(fw_sampler_create(p->prior, 0, &observed, 1, &chain, NULL, &sampler));
  REFUSED(fw_sampler_step(NULL, p->field, NULL, p->cells, NULL), "sampler");
  REFUSED(fw_sampler_step(sampler, NULL, NULL, p->cells, NULL), "delta");
  EACH(i, kBadSizes) REFUSED(fw_sampler_step(sampler, p->field, NULL, kBadSizes[i], NULL), "delta");
  OK(fw_sampler_step(sampler, p->field, NULL, p->cells, NULL));
  fw_sampler_destroy(sampler);
}

static void filters(Problem* p) {
  const fw_observation observed = counts_of(p);
  fw_wiener* wiener;
  REFUSED(fw_wiener_create(NULL, &observed, 1, NULL, &wiener), "prior");
  REFUSED(fw_wiener_create(p->prior, &observed, 1, NULL, NULL), "handle");
  OK(fw_wiener_create(p->prior, &observed, 1, NULL, &wiener));
  REFUSED(fw_wiener_mean(NULL, p->field, p->cells, NULL), "wiener");
  REFUSED(fw_wiener_draw(wiener, 0, 0, NULL, p->cells, NULL), "field");
  EACH(i, kBadSizes) REFUSED(fw_wiener_mean(wiener, p->field, kBadSizes[i], NULL), "values");
  OK(fw_wiener_draw(wiener, UINT64_MAX, UINT64_MAX, p->field, p->cells, NULL));
  fw_wiener_destroy(wiener);

  REFUSED(fw_poisson_filter(NULL, 0, &observed, 1, p->field, NULL, p->cells, NULL, NULL), "prior");
  REFUSED(fw_poisson_filter(p->prior, 0, &observed, 1, NULL, NULL, p->cells, NULL, NULL), "delta");
  REFUSED(fw_poisson_filter(p->prior, 2, &observed, 1, p->field, NULL, p->cells, NULL, NULL),
          "power_of");
  p->counts[0] += 0.5;
  REFUSED(fw_poisson_filter(p->prior, 0, &observed, 1, p->field, NULL, p->cells, NULL, NULL),
          "whole");
  p->counts[0] -= 0.5;
}

#define REFUSED_CHAIN(member, value, words)                                          \
  do {                                                                               \
    fw_chain changed = chain_of(p);                                                  \
    changed.member = value;                                                          \
    REFUSED(fw_gibbs_create(p->prior, &observed, 1, &changed, NULL, &gibbs), words); \
  } while (0)

static void sampler(Problem* p) {
  const fw_observation observed = counts_of(p);
  const fw_chain chain = chain_of(p);
  const double unordered[] = {1, 3, 2}, beyond[] = {1e6, 2e6, 3e6};
  double amplitudes[2];
  fw_gibbs* gibbs;
  REFUSED(fw_gibbs_create(p->prior, &observed, 1, NULL, NULL, &gibbs), "chain");
  REFUSED_CHAIN(edges, NULL, "edges");
  REFUSED_CHAIN(edges, kBadNumbers, "finite");
  REFUSED_CHAIN(edges, unordered, "increase");
  REFUSED_CHAIN(edges, beyond, "no modes");
  REFUSED_CHAIN(start, kBadNumbers, "start");
  REFUSED_CHAIN(prior_modes, 0, "improper");
  REFUSED_CHAIN(prior_index, NAN, "prior");
  REFUSED_CHAIN(prior_factor, NAN, "prior");
  OK(fw_gibbs_create(p->prior, &observed, 1, &chain, NULL, &gibbs));
  REFUSED(fw_gibbs_step(NULL, amplitudes, 2, NULL, 0, NULL), "gibbs");
  REFUSED(fw_gibbs_step(gibbs, NULL, 2, NULL, 0, NULL), "amplitudes");
  EACH(i, kBadSizes) {
    REFUSED(fw_gibbs_step(gibbs, amplitudes, kBadSizes[i], NULL, 0, NULL), "amplitudes");
    REFUSED(fw_gibbs_step(gibbs, amplitudes, 2, p->field, kBadSizes[i], NULL), "field");
  }
  OK(fw_gibbs_step(gibbs, amplitudes, 2, p->field, p->cells, NULL));
  fw_gibbs_destroy(gibbs);
  EACH(i, kBadSizes) REFUSED_CHAIN(edge_count, kBadSizes[i], "edges");
}

static void conjugate_gradient(Problem* p) {
  fw_matrix matrix = fw_default_matrix();
  REFUSED(fw_conjugate_gradient(NULL, p->masked, p->field, 8, NULL, NULL), "matrix");
  REFUSED(fw_conjugate_gradient(&matrix, p->masked, p->field, 8, NULL, NULL), "apply");
  matrix.apply = apply_stencil;
  REFUSED(fw_conjugate_gradient(&matrix, NULL, p->field, 8, NULL, NULL), "b ");
  REFUSED(fw_conjugate_gradient(&matrix, p->masked, NULL, 8, NULL, NULL), "x ");
  REFUSED(fw_conjugate_gradient(&matrix, p->counts, p->field, 8, NULL, NULL), "index 3");
  EACH(i, kBadSizes) {
    REFUSED(fw_conjugate_gradient(&matrix, p->masked, p->field, kBadSizes[i], NULL, NULL), "2^42");
  }
  OK(fw_conjugate_gradient(&matrix, p->masked, p->field, 4, NULL, NULL));  // b is zero
  CHECK(p->field[0] == 0);
  EACH(i, kBadNumbers) {
    matrix.least_eigenvalue = kBadNumbers[i];
    REFUSED(fw_conjugate_gradient(&matrix, p->masked, p->field, 8, NULL, NULL), "eigenvalue");
  }
}

static void coupling(void) {
  double w[5], matrices[4 * 2 + 3 * 1];
  const int32_t rows[][6] = {{-1, 0, 0, 0, 0, 0}, {1, 1, 0, INT32_MIN, 0, 0}, {INT32_MAX}};
  REFUSED(fw_gaunt(NULL, w, 1, NULL), "rows");
  REFUSED(fw_gaunt(rows[0], NULL, 1, NULL), "values");
  EACH(i, rows) REFUSED(fw_gaunt(rows[i], w, 1, NULL), "Degrees");
  REFUSED(fw_mask_coefficients(NULL, NULL, w, 5, NULL), "mask");
  REFUSED(fw_mask_coefficients(polar_caps, NULL, NULL, 5, NULL), "coefficients");
  REFUSED(fw_mask_coefficients(apply_stencil, NULL, w, 5, NULL), "from 0");
  OK(fw_mask_coefficients(polar_caps, NULL, w, 5, NULL));
  OK(fw_mask_matrices(w, 5, 1, 3, 0, 1, matrices, 11, NULL));
  REFUSED(fw_mask_matrices(NULL, 5, 1, 3, 0, 1, matrices, 11, NULL), "coefficients");
  REFUSED(fw_mask_matrices(kBadNumbers, 3, 1, 3, 0, 1, matrices, 11, NULL), "finite");
  REFUSED(fw_mask_matrices(w, 5, 1, 3, 0, 1, NULL, 11, NULL), "matrices");
  EACH(i, kBadSizes) {
    const size_t n = kBadSizes[i];
    REFUSED(fw_gaunt(rows[0], w, n, NULL), "values");
    REFUSED(fw_mask_coefficients(polar_caps, NULL, w, n, NULL), "values");
    REFUSED(fw_mask_matrices(w, n, 1, 3, 0, 1, matrices, 11, NULL), "values");
    REFUSED(fw_mask_matrices(w, 5, n, 3, 0, 1, matrices, 11, NULL), "lmax");
    REFUSED(fw_mask_matrices(w, 5, 1, n, 0, 1, matrices, 11, NULL), "data_lmax");
    REFUSED(fw_mask_matrices(w, 5, 1, 3, 1, n, matrices, 11, NULL), "orders");
    REFUSED(fw_mask_matrices(w, 5, 1, 3, 0, 1, matrices, n, NULL), "matrices");
  }
}

#define REFUSED_MASK(member, value, words)                                 \
  do {                                                                     \
    fw_mask changed = mask_of(p);                                          \
    changed.member = value;                                                \
    REFUSED(fw_remover_create(p->space, &changed, NULL, &remover), words); \
  } while (0)

static void remover_of(Problem* p, const fw_space* grid) {
  const fw_mask mask = mask_of(p);
  fw_remover* remover;
  REFUSED(fw_remover_create(NULL, &mask, NULL, &remover), "sphere");
  REFUSED(fw_remover_create(grid, &mask, NULL, &remover), "not a grid");
  REFUSED(fw_remover_create(p->space, NULL, NULL, &remover), "mask");
  REFUSED_MASK(values, NULL, "map");
  REFUSED_MASK(values, p->counts, "from 0");
  REFUSED_MASK(power, p->counts, "power");
  REFUSED_MASK(noise_power, p->power, "Give power");
  REFUSED_MASK(noise_variance, &p->expected, "noise_variance");
  EACH(i, kBadSizes) REFUSED_MASK(pixels, kBadSizes[i], "values");
  OK(fw_remover_create(p->space, &mask, NULL, &remover));
  REFUSED(fw_remover_solve(NULL, p->masked, p->field, p->cells, NULL, 0, NULL), "remover");
  REFUSED(fw_remover_solve(remover, NULL, p->field, p->cells, NULL, 0, NULL), "masked_map");
  REFUSED(fw_remover_solve(remover, p->masked, NULL, p->cells, NULL, 0, NULL), "field");
  REFUSED(fw_remover_solve(remover, p->counts, p->field, p->cells, NULL, 0, NULL), "NaN");
  EACH(i, kBadSizes) {
    REFUSED(fw_remover_solve(remover, p->masked, p->field, kBadSizes[i], NULL, 0, NULL), "values");
    REFUSED(fw_remover_solve(remover, p->masked, p->field, p->cells, p->field, kBadSizes[i], NULL),
            "alm");
  }
  REFUSED(fw_remover_std(NULL, 1, 0, p->field, p->cells, NULL), "remover");
  REFUSED(fw_remover_std(remover, 1, 0, NULL, p->cells, NULL), "deviations");
  REFUSED(fw_remover_std(remover, 1, 0, p->field, p->cells + 1, NULL), "values");
  REFUSED(fw_remover_std(remover, 1, SIZE_MAX, p->field, p->cells, NULL), "draws");
  REFUSED(fw_remover_std(remover, 1, 0, p->field, p->cells, NULL), "noise_variance");
  OK(fw_remover_solve(remover, p->masked, p->field, p->cells, NULL, 0, NULL));
  fw_remover_destroy(remover);
}

int main(void) {
  CHECK(fw_version() == FW_VERSION && fw_instruction_set() != NULL);
  spaces();
  coupling();
  Problem problems[] = {grid_problem(6), sphere_problem(4, 7)};
  EACH(i, problems) {
    priors(&problems[i]);
    structs(&problems[i]);
    observations(&problems[i]);
    correlated_noise(&problems[i]);
    filters(&problems[i]);
    density_sampler(&problems[i]);
    sampler(&problems[i]);
    conjugate_gradient(&problems[i]);
  }
  remover_of(&problems[1], problems[0].space);
  EACH(i, problems) free_problem(&problems[i]);
  return 0;
}
