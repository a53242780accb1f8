// Makes each call that takes a distributed grid, and the first rank then makes it on a whole one.
// Each line of their files has a name and numbers. A name that ends in a star is that of a slab.
#include "slabs.h"

static FILE* output;

static void write_line(const char* name, const double* values, size_t count) {
  fputs(name, output);
  for (size_t i = 0; i < count; ++i) fprintf(output, " %.17g", values[i]);
  fputc('\n', output);
}

static void write_fit(const char* name, fw_status status, const fw_fit* fit) {
  const double values[] = {status, (double)fit->misfit, fit->residual_ratio};
  MUST(status == FW_UNRELIABLE ? FW_OK : status);
  write_line(name, values, 3);
}

static int go_on(double fraction, void* user) { return fraction < 0 && user != NULL; }

static void sample_jointly(Problem* p, double* field) {
  static double power[CELLS];
  double noise;
  fw_search search = fw_default_search();
  search.power = p->power;
  search.shells = p->shells;
  search.learn_noise = FW_NOISE_SCALE;
  fw_joint* joint;
  MUST(fw_joint_create(p->grid, NULL, &p->gaussian, 1, &search, &p->chain, NULL, &joint));
  for (int step = 0; step < 2; ++step) MUST(fw_joint_step(joint, field, NULL, p->cells, NULL));
  write_line("joint*", field, p->cells);
  MUST(fw_joint_parameters(joint, power, p->shells, &noise, 1));
  write_line("joint_power", power, p->shells);
  write_line("joint_noise", &noise, 1);
  fw_joint_destroy(joint);
}

static void solve_all(int distributed) {
  static Problem problem;
  static double first[CELLS], second[CELLS], numbers[CELLS];
  Problem* p = &problem;
  set_up(p, distributed);
  sample_jointly(p, own(p, first));
  fw_space_destroy(p->grid);  // the prior keeps its communicator alive
  const size_t n = p->cells;
  double *field = own(p, first), *other = own(p, second);
  fw_options options = fw_default_options();
  options.tol = 1e-9;
  if (rank == 0) options.progress = go_on;

  fw_covariance* covariance;
  MUST(fw_prior_draw(p->prior, 2, field, n, NULL));
  write_line("prior*", field, n);
  MUST(fw_covariance_create(p->prior, NULL, &covariance));
  MUST(fw_covariance_apply(covariance, field, field, n));
  write_line("covariance*", field, n);
  fw_covariance_destroy(covariance);

  fw_wiener* wiener;
  MUST(fw_wiener_create(p->prior, &p->gaussian, 1, &options, &wiener));
  MUST(fw_wiener_mean(wiener, field, n, NULL));
  write_line("mean*", field, n);
  MUST(fw_wiener_draw(wiener, 7, 1, field, n, NULL));
  write_line("draw*", field, n);
  fw_wiener_destroy(wiener);

  fw_observation blurred[] = {p->gaussian, p->poisson};
  for (int i = 0; i < 2; ++i) {
    blurred[i].bias = 1.2;
    blurred[i].beam = p->beam;
    blurred[i].shells = p->shells;
  }
  MUST(fw_wiener_create(p->prior, blurred, 2, &options, &wiener));
  MUST(fw_wiener_draw(wiener, 7, 1, field, n, NULL));
  write_line("blurred_draw*", field, n);
  fw_wiener_destroy(wiener);
  MUST(fw_poisson_filter(p->prior, FW_POWER_OF_LOG, blurred, 2, field, NULL, n, &options, NULL));
  write_line("blurred_delta*", field, n);

  fw_fit fit = fw_default_fit();
  write_fit("linear_fit", fw_linear_fit(p->prior, &p->gaussian, 1, field, n, NULL, &fit), &fit);
  write_line("linear_residuals*", field, n);

  const int of = FW_POWER_OF_DENSITY;
  MUST(fw_poisson_filter(p->prior, of, &p->poisson, 1, field, other, n, &options, NULL));
  write_line("delta*", field, n);
  write_line("latent*", other, n);
  write_fit("poisson_fit",
            fw_poisson_fit(p->prior, of, &p->poisson, 1, other, n, field, n, NULL, &fit), &fit);
  write_line("poisson_residuals*", field, n);

  fw_gibbs* gibbs;
  MUST(fw_gibbs_create(p->prior, &p->gaussian, 1, &p->chain, &options, &gibbs));
  MUST(fw_gibbs_step(gibbs, numbers, 2, NULL, 0, NULL));
  MUST(fw_gibbs_step(gibbs, numbers, 2, field, n, NULL));
  write_line("amplitudes", numbers, 2);
  write_line("gibbs*", field, n);
  MUST(fw_gibbs_spectra(gibbs, numbers, p->shells));
  write_line("spectra", numbers, p->shells);
  fw_gibbs_destroy(gibbs);

  fw_sampler* sampler;
  MUST(fw_sampler_create(p->prior, of, &p->poisson, 1, &p->chain, NULL, &sampler));
  for (int step = 0; step < 3; ++step) MUST(fw_sampler_step(sampler, field, NULL, n, NULL));
  write_line("hamiltonian*", field, n);
  fw_sampler_destroy(sampler);
  fw_prior_destroy(p->prior);
}

int main(int argc, char** argv) {
  MPI_Init(&argc, &argv);
  MPI_Comm_rank(MPI_COMM_WORLD, &rank);
  output = open_output("slabs");
  solve_all(1);
  fclose(output);
  MPI_Finalize();
  if (rank > 0) return 0;
  output = open_output("whole");
  solve_all(0);
  return fclose(output);
}
