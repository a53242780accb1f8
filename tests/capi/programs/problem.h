// Checks, and a small problem for every method.
#pragma once

#include <fieldwright/fieldwright.h>

void check_true(int condition, const char* text, int line);
void check_status(fw_status status, fw_status wanted, const char* words, int line);

#define CHECK(condition) check_true(condition, #condition, __LINE__)
#define OK(call) check_status(call, FW_OK, "", __LINE__)
#define FAILS(call, status, words) check_status(call, status, words, __LINE__)
#define REFUSED(call, words) FAILS(call, FW_INVALID_ARGUMENT, words)

typedef struct Problem {
  fw_space* space;
  fw_prior* prior;
  size_t cells;
  size_t shells;
  double* power;
  double* counts;  // NaN in a few cells
  double* mask;
  double* masked;  // a field times the mask
  double* field;   // for results
  double edges[3];
  double expected;
} Problem;

Problem grid_problem(size_t side);
Problem sphere_problem(size_t nside, size_t lmax);
void free_problem(Problem* problem);

fw_observation counts_of(const Problem* problem);
fw_chain chain_of(const Problem* problem);
fw_mask mask_of(const Problem* problem);

// A second difference plus the identity.
int apply_stencil(const double* input, size_t inputs, double* output, size_t outputs, void* user);
int polar_caps(const double* z, size_t count, double* values, size_t outputs, void* user);
