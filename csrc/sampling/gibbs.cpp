#include "sampling/gibbs.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "base/errors.hpp"
#include "base/vectors.hpp"
#include "spaces/spectra.hpp"

namespace fieldwright {

namespace {

constexpr size_t kNoncentredLeaps = 3;

// Under an improper prior an amplitude may sink for ever. It stays a number.
constexpr double kLeastTheta = -200;

}  // namespace

GibbsSampler::GibbsSampler(const Space& space, SpectrumModel model, GibbsOptions options,
                           const Team& team)
    : space_(space),
      model_(std::move(model)),
      options_(std::move(options)),
      team_(team),
      conditional_(space, model_, team),
      mode_counts_(conditional_.sum_bins(
          [&](size_t, size_t entry) { return model_.variances[entry] > 0 ? 1.0 : 0.0; })),
      modes_(space.mode_count()),
      work_(std::max(space.field_size(), space.mode_count())) {
  for (const Tracer& tracer : model_.tracers) {
    require(tracer.observation.noise_covariance == nullptr ||
                !(options_.noncentred || options_.marginal),
            "the added moves need the inverse of the noise covariance. Give it as a dense matrix");
  }
  find_directions();
}

std::uint64_t GibbsSampler::address(Use use) const {
  return step_ * static_cast<std::uint64_t>(Use::kCount) + static_cast<std::uint64_t>(use);
}

RandomStream GibbsSampler::stream(Use use, size_t part) const {
  return {options_.seed, Purpose::kChoice, address(use), part};
}

void GibbsSampler::set(const Parameters& parameters) {
  conditional_.set_amplitudes(parameters.theta);
  conditional_.set_tracers(parameters.densities, parameters.biases);
}

// Leaves B modes − data in `misfit`.
double GibbsSampler::squared_misfit(Measurement& measurement, ConstView<double> modes,
                                    View<double> misfit) {
  Buffer data(misfit.size());
  measurement.observed_data(data);
  measurement.apply(modes, misfit);
  add_scaled(team_, -1, data, misfit);
  return dot(team_, misfit, misfit);
}

GibbsRecord GibbsSampler::step(GibbsState& state) {
  Parameters& parameters = state.parameters;
  require(parameters.theta.size() == model_.bins &&
              parameters.densities.size() == model_.tracers.size() &&
              parameters.biases.size() == model_.tracers.size(),
          "the state belongs to another model");
  step_ = state.step;
  conditional_.tally() = {};
  GibbsRecord record;
  if (options_.marginal) move_marginally(state, record);

  set(parameters);
  conditional_.solve(DrawAddress{options_.seed, address(Use::kField), true}, options_.solve, modes_,
                     {work_.data(), space_.field_size()});
  record.squares = conditional_.whitened_squares(modes_);
  record.squares.pop_back();
  for (size_t b = 0; b < model_.bins; ++b) {
    record.squares[b] *= std::exp(parameters.theta[b]);
    const InverseGamma law = model_.prior.given(mode_counts_[b], record.squares[b]);
    parameters.theta[b] = std::max(law.draw(stream(Use::kCentred, b)), kLeastTheta);
  }
  draw_tracers(parameters);
  if (options_.noncentred) move_noncentred(state, record);
  draw_templates(record);
  record.tally = conditional_.tally();
  ++state.step;
  return record;
}

// The field over the root of its amplitudes is held, so the field follows them. That is a long step
// where noise dominates, and the draw given the field is a short one (Yu & Meng 2011).
void GibbsSampler::move_noncentred(GibbsState& state, GibbsRecord& record) {
  Values& theta = state.parameters.theta;
  const Values start = theta;
  const auto factors_at = [&](const Values& moved) {
    Values factors(moved.size());
    for (size_t b = 0; b < moved.size(); ++b) factors[b] = std::exp((moved[b] - start[b]) / 2);
    return factors;
  };
  Measurement measurement = conditional_.measurement();
  Buffer misfit(measurement.size());
  const View<double> work{work_.data(), modes_.size()};
  const auto likelihood = [&](const Values& moved, bool /*loose*/) {
    const Values factors = factors_at(moved);
    conditional_.scale_bins(factors, modes_, work);
    const double energy = squared_misfit(measurement, work, misfit) / 2;
    measurement.apply_adjoint(misfit, work);
    Values gradient = conditional_.sum_bins([&](size_t i, size_t) { return work[i] * modes_[i]; });
    gradient.pop_back();
    for (size_t b = 0; b < gradient.size(); ++b) gradient[b] *= factors[b] / 2;
    return Slope{energy, gradient};
  };
  const Stage stage{step_, options_.warmup};
  Values guess;
  if (stage.is_settling() || state.noncentred.measured == 0) {
    const Buffer information = measurement.mean_information();
    guess = conditional_.sum_bins(
        [&](size_t i, size_t entry) { return information[entry] * modes_[i] * modes_[i] / 3; });
  }
  Slope slope = likelihood(theta, false);
  state.noncentred.most_leaps = kNoncentredLeaps;
  record.noncentred_acceptance = state.noncentred.run(theta, slope, guess, likelihood, model_.prior,
                                                      stage, stream(Use::kNoncentred));
  const Values factors = factors_at(theta);
  conditional_.scale_bins(factors, modes_, modes_);
  for (size_t b = 0; b < model_.bins; ++b) record.squares[b] *= factors[b] * factors[b];
  conditional_.tally().transforms += measurement.transform().count();
}

// Inside the solves the templates are marginalised over. Given the field, their amounts are normal.
void GibbsSampler::draw_templates(GibbsRecord& record) {
  const auto has_none = [](const Tracer& tracer) { return tracer.observation.templates.empty(); };
  if (std::ranges::all_of(model_.tracers, has_none)) return;
  const Values amounts = conditional_.measurement().template_amounts(modes_);
  record.templates.resize(amounts.size());
  stream(Use::kTemplates).normal(0, record.templates);
  add_scaled(team_, 1, amounts, record.templates);
}

void GibbsSampler::write_field(ConstView<double> table, View<double> field) {
  require(field.size() == space_.field_size() &&
              (table.empty() || table.size() == model_.variances.size()),
          "the field has the wrong size for its space");
  const View<double> work{work_.data(), modes_.size()};
  if (!table.empty()) scale_modes(space_, team_, table, modes_, work);
  space_.make_transform(team_)->synthesize(table.empty() ? modes() : work, field);
}

}  // namespace fieldwright
