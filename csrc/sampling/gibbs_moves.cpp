#include "sampling/gibbs_moves.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <utility>

#include "base/errors.hpp"
#include "base/vectors.hpp"

namespace fieldwright {

namespace {

constexpr size_t kNoncentredLeaps = 3;
// Under an improper prior an amplitude may sink for ever. It stays a number.
constexpr double kLeastTheta = -200;

}  // namespace

GibbsContext::GibbsContext(const Model& model, SpectrumBins spectrum, std::vector<Tracer> freedoms,
                           GibbsOptions chosen)
    : space(model.space()),
      team(model.team()),
      linear(model, "A Gibbs step"),
      bins(std::move(spectrum)),
      tracers(freedoms.empty() ? std::vector<Tracer>(linear.data().size()) : std::move(freedoms)),
      options(std::move(chosen)),
      key(RandomStream{.seed = options.seed, .draw = options.chain}.bits(0)[0]),
      conditional(model.prior(), linear, bins, tracers, team),
      mode_counts(conditional.sum_bins([table = model.prior().variances()](size_t, size_t entry) {
        return table[entry] > 0 ? 1.0 : 0.0;
      })),
      parameters{Values(bins.size(), 0.0), Values(tracers.size(), 1.0), Values(tracers.size(), 1.0),
                 Values(tracers.size(), 0.0)},
      modes(space.mode_count()),
      work(std::max(space.field_size(), space.mode_count())) {
  const size_t starts = options.start.size();
  require(starts == 0 || starts == bins.size() || starts * space.components() == bins.size(),
          "start must hold an amplitude for each bin.");
  for (size_t b = 0; starts > 0 && b < bins.size(); ++b) {
    const double theta = std::log(options.start[b % starts]);
    require(std::isfinite(theta), "start must hold a positive amplitude for each bin.");
    parameters.theta[b] = std::clamp(theta, bins.priors[b].least, bins.priors[b].most);
  }
  require(options.densities.empty() || options.densities.size() == tracers.size(),
          "each observation needs its density");
  if (!options.densities.empty()) parameters.densities = options.densities;
  for (size_t number = 0; number < tracers.size(); ++number) {
    if (tracers[number].free_beta) parameters.betas[number] = redshift_space(number).beta();
  }
}

const RedshiftSpace& GibbsContext::redshift_space(size_t tracer) const {
  const RedshiftSpace* response = as_redshift_space(linear.data()[tracer].instrument);
  if (response == nullptr || std::ranges::any_of(linear.data(), &WhitenedData::noise_covariance)) {
    throw InvalidInput(
        "To sample β, the noise must have a variance for each datum, and no covariance.");
  }
  return *response;
}

DrawAddress GibbsContext::address(const Stage& stage, Use use, bool with_data) const {
  return {key,
          stage.step * static_cast<std::uint64_t>(Use::kCount) + static_cast<std::uint64_t>(use),
          with_data};
}

RandomStream GibbsContext::stream(const Stage& stage, Use use, size_t part) const {
  return {key, Purpose::kChoice, address(stage, use).draw, part};
}

void GibbsContext::set(const Parameters& given) {
  conditional.set_amplitudes(given.theta);
  conditional.set_tracers(given.densities, given.biases);
  for (size_t number = 0; number < tracers.size(); ++number) {
    if (tracers[number].free_beta) redshift_space(number).set_beta(given.betas[number]);
  }
}

double GibbsContext::squared_misfit(Measurement& measurement, ConstView<double> of_modes,
                                    View<double> misfit) const {
  Buffer data(misfit.size());
  measurement.observed_data(data);
  measurement.apply(of_modes, misfit);
  add_scaled(team, -1, data, misfit);
  return dot(team, misfit, misfit);
}

void FieldMove::update(const Stage& stage, Record& /*record*/) {
  shared_.set(shared_.parameters);
  shared_.conditional.solve(shared_.address(stage, Use::kField, true), shared_.options.solve,
                            shared_.modes, shared_.work_field());
}

void CentredMove::update(const Stage& stage, Record& record) {
  Values& theta = shared_.parameters.theta;
  Values& squares = record["squares"] = shared_.conditional.whitened_squares(shared_.modes);
  squares.pop_back();
  for (size_t b = 0; b < theta.size(); ++b) {
    squares[b] *= std::exp(theta[b]);
    const InverseGamma law = shared_.bins.priors[b].given(shared_.mode_counts[b], squares[b]);
    theta[b] = std::max(law.draw(shared_.stream(stage, Use::kCentred, b)), kLeastTheta);
  }
}

void NoncentredMove::update(const Stage& stage, Record& record) {
  ConditionalField& conditional = shared_.conditional;
  Buffer& modes = shared_.modes;
  Values& theta = shared_.parameters.theta;
  const Values start = theta;
  const auto factors_at = [&](const Values& moved) {
    Values factors(moved.size());
    for (size_t b = 0; b < moved.size(); ++b) factors[b] = std::exp((moved[b] - start[b]) / 2);
    return factors;
  };
  Measurement measurement = conditional.measurement();
  Buffer misfit(measurement.size());
  const View<double> work = shared_.work_modes();
  const auto likelihood = [&](const Values& moved, bool /*loose*/) {
    const Values factors = factors_at(moved);
    conditional.scale_bins(factors, modes, work);
    const double energy = shared_.squared_misfit(measurement, work, misfit) / 2;
    measurement.apply_adjoint(misfit, work);
    Values gradient = conditional.sum_bins([&](size_t i, size_t) { return work[i] * modes[i]; });
    gradient.pop_back();
    for (size_t b = 0; b < gradient.size(); ++b) gradient[b] *= factors[b] / 2;
    return Slope{energy, gradient};
  };

  AmplitudeTrajectory& trajectory = shared_.noncentred;
  Values guess;
  if (stage.is_settling() || trajectory.measured == 0) {
    const Buffer information = measurement.mean_information();
    guess = conditional.sum_bins(
        [&](size_t i, size_t entry) { return information[entry] * modes[i] * modes[i] / 3; });
  }
  Slope slope = likelihood(theta, false);
  trajectory.most_leaps = kNoncentredLeaps;
  record["noncentred_acceptance"] = {trajectory.run(theta, slope, guess, likelihood,
                                                    shared_.bins.priors, stage,
                                                    shared_.stream(stage, Use::kNoncentred))};

  const Values factors = factors_at(theta);
  conditional.scale_bins(factors, modes, modes);
  Values& squares = record["squares"];
  for (size_t b = 0; b < squares.size(); ++b) squares[b] *= factors[b] * factors[b];
  conditional.tally().transforms += measurement.transform().count();
}

void TracerMove::update(const Stage& stage, Record& /*record*/) {
  const Team& team = shared_.team;
  Parameters& parameters = shared_.parameters;
  for (size_t number = 0; number < shared_.tracers.size(); ++number) {
    const Tracer& tracer = shared_.tracers[number];
    if (!tracer.varies()) continue;
    // In whitened data: counts = density × (constant + bias × signal) + noise.
    const WhitenedData& data = shared_.linear.data()[number];
    Measurement nominal(shared_.conditional.prior(), {&data, 1}, team);
    Buffer counts(nominal.size());
    Buffer constant(nominal.size());
    Buffer signal(nominal.size());
    nominal.apply(shared_.modes, signal);
    nominal.observed_data(counts);
    const ConstView<double> unit = shared_.linear.observations()[number].unit_response();
    for (size_t i = 0, next = 0; i < data.root_weight.size(); ++i) {
      const double root = data.root_weight[i];
      if (root != 0) constant[next++] = root / data.gain * unit[unit.size() > 1 ? i : 0];
    }
    nominal.project_out_templates(constant);
    add_scaled(team, 1, constant, counts);
    const double cc = dot(team, constant, constant);
    const double cs = dot(team, constant, signal);
    const double ss = dot(team, signal, signal);
    const double nc = dot(team, counts, constant);
    const double ns = dot(team, counts, signal);

    std::array<double, 2> normals{};
    shared_.stream(stage, Use::kTracers, number).normal(0, normals);
    // A draw that is not positive is refused, which makes this a Metropolis step.
    const auto draw = [](double& value, double projection, double precision, double normal) {
      const double drawn = (projection + normal * std::sqrt(precision)) / precision;
      if (drawn > 0 && std::isfinite(drawn)) value = drawn;
    };
    double& density = parameters.densities[number];
    double& bias = parameters.biases[number];
    if (!tracer.free_bias) {
      draw(density, nc + bias * ns, cc + bias * (2 * cs + bias * ss), normals[0]);
      continue;
    }
    double gain = density * bias;
    if (tracer.free_density) draw(density, nc - gain * cs, cc, normals[0]);
    draw(gain, ns - density * cs, ss, normals[1]);
    bias = gain / density;
  }
  shared_.conditional.set_tracers(parameters.densities, parameters.biases);
}

void TemplateMove::update(const Stage& stage, Record& record) {
  const Values amounts = shared_.conditional.measurement().template_amounts(shared_.modes);
  Values& drawn = record["templates"] = Values(amounts.size());
  shared_.stream(stage, Use::kTemplates).normal(0, drawn);
  add_scaled(shared_.team, 1, amounts, drawn);
}

}  // namespace fieldwright
