// The mean density and the bias of each catalogue, given the field. The priors are flat in the
// density and in its product with the bias: flat in the bias itself, they would be improper.
#include <cmath>

#include "base/vectors.hpp"
#include "sampling/gibbs.hpp"

namespace fieldwright {

void GibbsSampler::draw_tracers(Parameters& parameters) {
  if (directions_.empty()) return;
  for (size_t number = 0; number < model_.tracers.size(); ++number) {
    const Tracer& tracer = model_.tracers[number];
    if (!tracer.free_density && !tracer.free_bias) continue;
    // In whitened data: counts = density × (constant + bias × signal) + noise.
    Measurement nominal(space_, {&tracer.observation, 1}, team_);
    Buffer counts(nominal.size());
    Buffer constant(nominal.size());
    Buffer signal(nominal.size());
    nominal.apply(modes_, signal);
    nominal.observed_data(counts);
    const View<double> field{work_.data(), space_.field_size()};
    fill(team_, field, tracer.offset_scale);
    DataBlock(space_, tracer.observation, team_).measure(field, constant);
    add_scaled(team_, 1, constant, counts);
    const double cc = dot(team_, constant, constant);
    const double cs = dot(team_, constant, signal);
    const double ss = dot(team_, signal, signal);
    const double nc = dot(team_, counts, constant);
    const double ns = dot(team_, counts, signal);

    std::array<double, 2> normals{};
    stream(Use::kTracers, number).normal(0, normals);
    // A draw that is not positive is refused, which makes this a Metropolis step.
    const auto update = [](double& value, double projection, double precision, double normal) {
      const double drawn = (projection + normal * std::sqrt(precision)) / precision;
      if (drawn > 0 && std::isfinite(drawn)) value = drawn;
    };
    double& density = parameters.densities[number];
    double& bias = parameters.biases[number];
    if (!tracer.free_bias) {
      update(density, nc + bias * ns, cc + bias * (2 * cs + bias * ss), normals[0]);
      continue;
    }
    double gain = density * bias;
    if (tracer.free_density) update(density, nc - gain * cs, cc, normals[0]);
    update(gain, ns - density * cs, ss, normals[1]);
    bias = gain / density;
  }
  conditional_.set_tracers(parameters.densities, parameters.biases);
}

}  // namespace fieldwright
