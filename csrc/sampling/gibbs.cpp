#include "sampling/gibbs.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "base/errors.hpp"
#include "sampling/cross_move.hpp"
#include "spaces/spectra.hpp"

namespace fieldwright {

namespace {

CrossTarget cross_target(GibbsContext& context) {
  CrossTarget target{context.modes,
                     false,
                     &context.bins,
                     [&] { return context.parameters.theta; },
                     [&] { context.conditional.adopt_coefficients(); },
                     {},
                     [&](const Stage& stage, size_t part) {
                       // The amplitudes' draws have the parts before these.
                       return context.stream(stage, GibbsContext::Use::kCentred,
                                             context.bins.size() + part);
                     }};
  if (!context.options.noncentred) return target;
  target.likelihood = [&](View<double> gradient) {
    Measurement measurement = context.conditional.measurement();
    Buffer misfit(measurement.size());
    const double energy = context.squared_misfit(measurement, context.modes, misfit) / 2;
    measurement.apply_adjoint(misfit, gradient);
    context.conditional.tally().transforms += measurement.transform().count();
    return energy;
  };
  return target;
}

}  // namespace

GibbsSampler::GibbsSampler(const Model& model, SpectrumBins bins, std::vector<Tracer> tracers,
                           GibbsOptions options)
    : context_(model, std::move(bins), std::move(tracers), std::move(options)),
      chain_(context_.options.warmup) {
  const ConstView<WhitenedData> data = context_.linear.data();
  GibbsOptions& chosen = context_.options;
  if (std::ranges::any_of(data, &WhitenedData::noise_covariance)) {
    require(chosen.optional_marginal || !(chosen.noncentred || chosen.marginal),
            "The added moves need the inverse of the noise covariance. Give it as a dense matrix.");
    chosen.noncentred = chosen.marginal = false;
  }
  ChainState& state = chain_.state();
  state.declare("theta", context_.parameters.theta);
  state.declare("densities", context_.parameters.densities);
  state.declare("biases", context_.parameters.biases);
  context_.conditional.declare(state);
  context_.noncentred.declare(state, "noncentred");

  if (chosen.marginal) chain_.add<MarginalMove>(context_);
  chain_.add<FieldMove>(context_);
  chain_.add<CentredMove>(context_);
  if (std::ranges::any_of(context_.tracers, &Tracer::varies)) chain_.add<TracerMove>(context_);
  if (std::ranges::any_of(context_.tracers, &Tracer::free_beta)) {
    state.declare("betas", context_.parameters.betas);
    chain_.add<BetaMove>(context_);
  }
  if (chosen.noncentred) chain_.add<NoncentredMove>(context_);
  if (!context_.bins.regressions.empty())
    cross_ = &chain_.add<CrossMove>(model.prior(), cross_target(context_), context_.team);
  if (std::ranges::any_of(data, [](const WhitenedData& each) { return each.template_count > 0; })) {
    chain_.add<TemplateMove>(context_);
  }
}

Record GibbsSampler::step(View<double> field) {
  SolveTally& tally = context_.conditional.tally();
  tally = {};
  if (cross_ != nullptr) cross_->resume();  // the last step may have been undone
  Record record = chain_.step([&] {
    if (context_.team.any(!field.empty())) write_field({}, field);
  });
  for (const double theta : context_.parameters.theta)
    record["amplitude"].push_back(std::exp(theta));
  if (context_.space.components() > 1) {
    record["spectra"] = spectra();
    Values& modes = record["modes"] = {context_.modes.begin(), context_.modes.end()};
    context_.conditional.prior().correlations().apply(context_.space, context_.team, modes);
  }
  record["density"] = context_.parameters.densities;
  record["bias"] = context_.parameters.biases;
  record["beta"] = context_.parameters.betas;
  record["solves"] = {static_cast<double>(tally.solves)};
  record["failures"] = {static_cast<double>(tally.failures)};
  record["iterations"] = {static_cast<double>(tally.iterations)};
  record["transforms"] = {static_cast<double>(tally.transforms)};
  return record;
}

Values GibbsSampler::spectra() {
  if (cross_ != nullptr) cross_->resume();
  context_.conditional.set_amplitudes(context_.parameters.theta);
  return context_.conditional.prior().spectra();
}

void GibbsSampler::write_field(ConstView<double> table, View<double> field) {
  const Space& space = context_.space;
  require(field.size() == space.field_size() &&
              (table.empty() || table.size() == space.entry_shells().size()),
          "the field has the wrong size for its space");
  const View<double> work = context_.work_modes();
  if (!table.empty()) scale_modes(space, context_.team, table, context_.modes, work);
  context_.conditional.prior()
      .make_transform(context_.team)
      ->synthesize(table.empty() ? context_.modes : work, field);
}

}  // namespace fieldwright
