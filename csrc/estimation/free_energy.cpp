#include "estimation/free_energy.hpp"

#include <algorithm>
#include <cmath>

#include "base/errors.hpp"

namespace fieldwright {

void make_counts_gaussian(ModelVariant& variant) {
  const bool unbiased = std::ranges::all_of(variant.observations(), [](const Observation& each) {
    return each.bias.kind == Bias::Kind::kLinear && each.bias.factor == 1;
  });
  variant.make_gaussian([&](const Observation& each) {
    const bool direct = each.filter == nullptr && each.instrument == nullptr;
    const bool dark = std::ranges::all_of(each.background, [](double x) { return x == 0; });
    return unbiased && direct && dark ? 1 : mean_rate(each, Team(1));
  });
}

FreeEnergy::FreeEnergy(const SpectrumProblem& problem)
    : mean(problem.space().mode_count(), 0.0),
      problem_(problem),
      gaussian_(problem.model),
      whole_(problem, gaussian_.build(0)),
      anchor_(problem),
      synthesis_(problem),
      source_(problem.space().field_size()),
      weights_(source_.size()) {
  const Team& team = problem.team();
  Values probe(source_.size(), 0.0);
  likelihood().evaluate(probe, source_);
  for (double& each : source_) each = -each;
  fill(team, probe, 1);
  likelihood().apply_fisher(probe, weights_);
  RandomStream{0, Purpose::kMockSignal}.normal(team, probe);
  Values image(probe.size());
  likelihood().apply_fisher(probe, image);
  diagonal_ = 0 == sum_each_index(team, probe.size(), [&](size_t i) {
                const double wanted = weights_[i] * probe[i];
                return std::abs(image[i] - wanted) <= 1e-12 * std::abs(wanted) ? 0.0 : 1.0;
              });
  data_weights_ = whole_.weigh_data();
}

void FreeEnergy::pose_pointwise(ConstView<double> variance) {
  Values values(variance.size());
  Values noise(variance.size());
  for_each_index(problem_.team(), values.size(), [&](size_t i) {
    noise[i] = weights_[i] > 0 ? std::exp(-variance[i]) / weights_[i] : NAN;
    values[i] = source_[i] * noise[i];
  });
  variant_ = std::make_unique<ModelVariant>(problem_.model);
  Observation observed;
  observed.noise = make_noise("gaussian");
  observed.values = variant_->keep(std::move(values));
  observed.scales = variant_->keep(std::move(noise));
  variant_->observations() = {observed};
  posed_ = std::make_unique<LinkedSolver>(problem_, variant_->build(0));
}

LinkedSolver& FreeEnergy::pose(const Values& power, ConstView<double> variance,
                               ConstView<double> tilt, const Operator* matrix) {
  require(variance.size() == source_.size() && mean.size() == problem_.space().mode_count(),
          "The checkpoint does not fit this model. Remove its folder to start afresh.");
  posed_.reset();
  if (diagonal_) {
    pose_pointwise(variance);
  } else if (matrix != nullptr) {
    posed_ = std::make_unique<LinkedSolver>(problem_, gaussian_.build(0), *matrix, source_);
  } else if (anchor_.is_needed()) {
    variant_ = std::make_unique<ModelVariant>(problem_.model);
    anchor_.add_to(*variant_, power);
    tilt = {};  // the anchor's pull has the same job and much the same form, and does not lag
    posed_ = std::make_unique<LinkedSolver>(problem_, variant_->build(0));
  }
  LinkedSolver& solver = posed_ ? *posed_ : whole_;
  Values means(variance.size());
  for (size_t i = 0; i < means.size(); ++i) means[i] = problem_.latent.mean + variance[i] / 2;
  solver.model().prior().set_mean(means);
  solver.posterior().set_tilt(tilt);
  power_ = power;
  synthesis_.set_power(power);
  carry_over(mean, {});
  const bool pays = posed_ || preconditioner_pays(data_weights_, measured_modes());
  solver.set_prior(power, pays ? data_weights_.information : ConstView<double>());
  return solver;
}

void FreeEnergy::remember(const BandSums& sums) {
  last_power_ = power_;
  last_sums_ = sums;
}

void FreeEnergy::carry_over(View<double> modes, ConstView<double> centre) const {
  if (last_power_.empty()) return;
  problem_.carry_over(modes, centre, log_ratios(power_, last_power_), last_sums_);
}

Values FreeEnergy::measured_modes() const {
  return last_power_.empty() ? guessed_measured_modes(problem_.bands) : last_sums_.measured;
}

void FreeEnergy::write_mean(ConstView<double> variance, View<double> latent, View<double> field) {
  synthesis_.apply(mean, problem_.latent.mean, latent);
  for_each_index(problem_.team(), field.size(),
                 [=](size_t i) { field[i] = std::exp(latent[i] + variance[i] / 2); });
}

}  // namespace fieldwright
