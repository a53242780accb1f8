#include "posterior/latent_posterior.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "base/errors.hpp"
#include "base/vectors.hpp"
#include "spaces/spectra.hpp"

namespace fieldwright {

namespace {

constexpr double kRounding = 1e-14;

Buffer copy_of(const Team& team, ConstView<double> values) {
  Buffer kept(values.size());
  copy(team, values, kept);
  return kept;
}

}  // namespace

LatentPosterior::LatentPosterior(FieldLikelihood& likelihood, const CellLink& link)
    : space_(likelihood.space()),
      team_(likelihood.team()),
      likelihood_(likelihood),
      link_(link),
      transform_(space_.make_transform(team_)),
      preconditioner_(space_, *transform_, team_),
      amplitudes_(make_table(space_, team_, [](size_t) { return 0.0; })),
      offset_(1),
      centre_(size()),
      modes_(size()),
      earlier_modes_(size()),
      field_(space_.field_size()),
      pushed_(space_.field_size()),
      pull_(space_.field_size()),
      slopes_(space_.field_size()),
      diagonal_(space_.field_size()) {
  for (Buffer* values : {&offset_, &centre_, &earlier_modes_, &slopes_, &diagonal_}) {
    fill(team_, *values, 0);
  }
}

void LatentPosterior::set_prior(ConstView<double> power, ConstView<double> strengths) {
  const std::vector<double> variances = mode_variances(space_, power);
  amplitudes_ =
      make_table(space_, team_, [&](size_t shell) { return std::sqrt(variances[shell]); });
  largest_amplitude_ = std::sqrt(std::ranges::max(variances));
  preconditioner_.set_spectra(strengths, variances);
  prepared_ = false;
}

void LatentPosterior::set_offset(ConstView<double> offset, ConstView<double> tilt) {
  require((offset.size() == 1 || offset.size() == field_.size()) &&
              (tilt.empty() || tilt.size() == field_.size()),
          "each cell needs one value");
  offset_ = copy_of(team_, offset);
  tilt_ = tilt.empty() ? Buffer() : copy_of(team_, tilt);
}

void LatentPosterior::perturb(std::uint64_t seed, std::uint64_t draw, double sign) {
  likelihood_.perturb(seed, draw, sign);
  fill(team_, centre_, 0);
  if (sign == 0) return;
  RandomStream{seed, Purpose::kMockSignal, draw}.normal(team_, modes_);
  add_scaled(team_, sign, modes_, centre_);
}

Energy LatentPosterior::visit(ConstView<double> x) {
  require(x.size() == size(), "each mode needs one value");
  prepared_ = false;
  scale_modes(space_, team_, amplitudes_, x, modes_);
  transform_->synthesize(modes_, field_);
  const double tilted = tilt_.empty() ? 0 : dot(team_, tilt_, field_);
  const size_t step = offset_.size() == 1 ? 0 : 1;
  for_each_index(team_, field_.size(), [&](size_t i) { field_[i] += offset_[i * step]; });
  link_.evaluate(team_, field_, slopes_, diagonal_);
  const Energy energy = likelihood_.evaluate(field_, pull_);
  return {energy.value + tilted, energy.magnitude + std::abs(tilted)};
}

void LatentPosterior::linearize(ConstView<double> x, double share) {
  visit(x);
  likelihood_.approach_hessian(share);
  for_each_index(team_, field_.size(), [&](size_t i) { diagonal_[i] *= share * pull_[i]; });
}

Objective::Evaluation LatentPosterior::evaluate(ConstView<double> x, double damping,
                                                View<double> gradient) {
  const Energy energy = visit(x);
  likelihood_.approach_hessian(1 - damping);
  for_each_index(team_, field_.size(), [&](size_t i) {
    const double rest = diagonal_[i] * pull_[i];
    diagonal_[i] = rest > 0 ? rest : (1 - damping) * rest;
    pull_[i] *= slopes_[i];
  });
  if (!tilt_.empty()) add_scaled(team_, 1, tilt_, pull_);
  transform_->adjoint(pull_, gradient);
  space_.for_each_mode(team_, [&](size_t mode, size_t entry) {
    gradient[mode] = x[mode] - centre_[mode] + amplitudes_[entry] * gradient[mode];
  });
  const double prior = squared_distance(team_, x, centre_) / 2;
  // A change in s counts against 1: for an exponential link it is the field's relative change.
  const double scale = std::sqrt(static_cast<double>(field_.size()));
  const double change = std::sqrt(squared_distance(team_, modes_, earlier_modes_)) / scale;
  copy(team_, modes_, earlier_modes_);
  const double gain = space_.synthesis_gain() * largest_amplitude_ / scale;
  return {prior + energy.value, kRounding * (prior + energy.magnitude), change, gain, gain};
}

Product LatentPosterior::apply_curvature(ConstView<double> direction, View<double> product) {
  scale_modes(space_, team_, amplitudes_, direction, modes_);
  transform_->synthesize(modes_, field_);
  const double* field = field_.data();
  const double* slopes = slopes_.data();
  const double squared = sum_each_index(team_, field_.size(), [=, to = pushed_.data()](size_t i) {
    to[i] = slopes[i] * field[i];
    return field[i] * field[i];
  });
  likelihood_.apply_fisher(pushed_, pull_);
  for_each_index(team_, field_.size(), [=, pull = pull_.data(), rest = diagonal_.data()](size_t i) {
    pull[i] = slopes[i] * pull[i] + rest[i] * field[i];
  });
  transform_->adjoint(pull_, product);
  space_.for_each_mode(team_, [=, table = amplitudes_.data()](size_t mode, size_t entry) {
    product[mode] = direction[mode] + table[entry] * product[mode];
  });
  return {dot(team_, direction, product), std::sqrt(squared)};
}

double LatentPosterior::precondition(ConstView<double> residual, View<double> result) {
  if (!std::exchange(prepared_, true)) {
    likelihood_.write_coverage(pushed_);
    for_each_index(team_, pushed_.size(), [&](size_t i) { pushed_[i] *= slopes_[i] * slopes_[i]; });
    copy(team_, diagonal_, field_);
    preconditioner_.prepare(pushed_, field_);
  }
  return preconditioner_.apply(residual, result, field_);
}

void LatentPosterior::draw_score(std::uint64_t seed, std::uint64_t draw, View<double> modes) {
  likelihood_.draw_score(seed, draw, pull_);
  for_each_index(team_, pull_.size(), [&](size_t i) { pull_[i] *= slopes_[i]; });
  transform_->adjoint(pull_, modes);
}

void LatentPosterior::probe_information(View<double> modes) {
  likelihood_.write_coverage(pull_);
  const double total = sum_each_index(team_, pull_.size(), [&](size_t i) { return pull_[i]; });
  const double scale = total > 0 ? std::sqrt(static_cast<double>(pull_.size()) / total) : 0;
  likelihood_.draw_score(0, 0, pull_);
  for_each_index(team_, pull_.size(), [&](size_t i) { pull_[i] *= scale; });
  transform_->adjoint(pull_, modes);
}

NewtonReport LatentSolver::minimize(View<double> x, const SolveOptions& options) {
  newton_.move_to(x);
  const NewtonReport report = newton_.minimize(options);
  copy(team_, newton_.point(), x);
  return report;
}

Reduction LatentSolver::descend(View<double> x, const DescentOptions& options) {
  newton_.move_to(x);
  const Reduction report = newton_.descend(options);
  copy(team_, newton_.point(), x);
  return report;
}

Reduction LatentSolver::solve(ConstView<double> right_hand_side, View<double> x,
                              const DescentOptions& options) {
  require(right_hand_side.size() == posterior_.size() && x.size() == posterior_.size(),
          "each mode needs one value");
  posterior_.apply_curvature(x, newton_.gradient());
  add_scaled(team_, -1, right_hand_side, newton_.gradient());
  const Reduction report = newton_.descend_curvature(options);
  if (report.outcome != Outcome::kIndefinite) add_scaled(team_, 1, newton_.solution(), x);
  return report;
}

}  // namespace fieldwright
