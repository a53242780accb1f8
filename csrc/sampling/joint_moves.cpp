#include "sampling/joint_moves.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <numbers>

namespace fieldwright {

double knob(const char* name, double usual);

namespace {

constexpr double kQuarterPeriod = std::numbers::pi / 2;

// The variables are fitted anew at these shares of the warm-up. The rest tunes the step alone.
constexpr std::array kWindowEnds{0.1, 0.25, 0.5, 0.8};

constexpr double kLargestStep = 0.8;

// Blanes, Casas & Sanz-Serna (2014).
constexpr double kOuterKick = 3 * 0.11888010966548;
constexpr double kOuterDrift = 3 * 0.29619504261126;
constexpr Splitting kThreeStages{3,
                                 {kOuterKick, 1.5 - kOuterKick, 1.5 - kOuterKick},
                                 {kOuterDrift, 3 - 2 * kOuterDrift, kOuterDrift}};

Splitting chosen() {
  const double b = 2 * knob("B2", 0.211781);
  const int stages = static_cast<int>(knob("STAGES", 3));
  return stages == 1   ? kLeapfrog
         : stages == 2 ? Splitting{2, {b, 2 - 2 * b}, {1, 1}}
                       : kThreeStages;
}

// Of the spectrum alone, whose density is nearly Gaussian: nine in ten such moves are accepted.
constexpr double kCentredStep = 0.4;

// Under an improper prior an amplitude may sink for ever. It stays a number.
constexpr double kLeastTheta = -200;

Values halved(Values values) {
  for (double& value : values) value /= 2;
  return values;
}

}  // namespace

JointMove::JointMove(JointPosterior& posterior, JointState& state, std::uint64_t key)
    : posterior_(posterior),
      state_(state),
      team_(posterior.team()),
      key_(key),
      variables_(posterior),
      warmup_(posterior, variables_, key),
      trajectory_(variables_, chosen(), team_),
      tuner_{kLargestStep, kLargestStep},
      duration_(kQuarterPeriod),
      position_(variables_.size()),
      gradient_(variables_.size()) {}

void JointMove::begin(ConstView<JointState> draws) {
  warmup_.begin(draws);
  tuner_.step_size = 0.2 / warmup_.fastest();
  tuner_.restart();
}

void JointMove::declare(ChainState& state) {
  PartialCentring::Tuning& tuning = variables_.tuning();
  state.declare("weights", tuning.weights);
  state.declare("sources", tuning.sources);
  state.declare("centre", tuning.centre);
  state.declare("masses", tuning.masses);
  state.declare("duration", duration_);
  tuner_.declare(state);
  warmup_.declare(state);
}

void JointMove::tune(const Stage& stage, double acceptance) {
  tuner_.update(acceptance);
  const auto ends_at = [&](double share) {
    return stage.step + 1 == static_cast<size_t>(share * static_cast<double>(stage.warmup));
  };
  if (ends_at(1)) tuner_.settle();
  if (std::ranges::none_of(kWindowEnds, ends_at)) return;
  tuner_.settle();
  const double longest = Trajectory::kMostLeaps * tuner_.step_size;
  duration_ = std::max(std::min(duration_ * warmup_.lengthening(), longest), kQuarterPeriod);
  if (knob("DUR", 0) > 0) duration_ = knob("DUR", 0);
  tuner_.step_size *= warmup_.fastest();
  warmup_.end_window();
  tuner_.step_size = std::min(tuner_.step_size / warmup_.fastest(), kLargestStep);
  tuner_.restart();
}

void JointMove::update(const Stage& stage, Record& record) {
  variables_.to_variables(state_, position_);
  const double energy = variables_.evaluate(position_, gradient_, true);
  record["energy"] = {variables_.data_energy()};
  const double correction = posterior_.link_correction(state_.modes);
  const bool tuning = stage.is_tuning();
  if (tuning && std::isfinite(energy)) warmup_.add_draw(state_, gradient_, stage.step);
  if (tuning == middle_.empty()) middle_ = tuning ? Buffer(position_.size()) : Buffer();

  Proposal proposal =
      trajectory_.run(position_, gradient_, energy, duration_, tuner_.step_size,
                      joint_stream(key_, Purpose::kMomentum, stage, JointUse::kTrajectory),
                      [&](ConstView<double> middle) {
                        if (tuning) copy(team_, middle, middle_);
                      });
  const bool diverged = proposal.has_diverged();
  // No step would lessen what a link's ramps miss, so it is tuned without that.
  const double smooth_acceptance = proposal.acceptance();
  const JointState& end = variables_.state();
  if (!diverged) proposal.error += posterior_.link_correction(end.modes) - correction;
  if (!diverged && proposal.is_accepted()) {
    copy(team_, end.modes, state_.modes);
    state_.parameters = end.parameters;
    record["energy"] = {variables_.data_energy()};
  }
  record["acceptance"] = {diverged ? 0 : proposal.acceptance()};
  record["leaps"] = {static_cast<double>(proposal.leaps)};
  record["diverged"] = {diverged ? 1.0 : 0.0};
  record["step_size"] = {tuner_.step_size};
  record["duration"] = {duration_};
  posterior_.set(state_.parameters);
  if (!tuning) return;
  if (!diverged) warmup_.add_trajectory(position_, middle_, trajectory_.position());
  tune(stage, smooth_acceptance);
}

CentredSpectrumMove::CentredSpectrumMove(JointPosterior& posterior, JointState& state,
                                         std::uint64_t key)
    : posterior_(posterior),
      spectrum_(posterior.spectrum()),
      state_(state),
      key_(key),
      counts_(posterior.groups().counts_by_bin(spectrum_.size())),
      metric_(spectrum_, halved(counts_)),
      trajectory_(*this, kLeapfrog, posterior.team()) {}

double CentredSpectrumMove::evaluate(ConstView<double> white, View<double> gradient,
                                     bool /*with_energy*/) {
  theta_.assign(white.begin(), white.end());
  metric_.colour(theta_);
  double energy = 0;
  for (size_t b = 0; b < size(); ++b) {
    theta_[b] += centre_[b];
    const InverseGamma law = InverseGamma{}.given(counts_[b], squares_[b]);
    energy += law.energy(theta_[b]);
    gradient[b] = law.slope(theta_[b]);
  }
  energy += spectrum_.energy(theta_, gradient) + spectrum_.wall(theta_, gradient);
  metric_.whiten_gradient(gradient);
  return energy;
}

// The rotations are about one Newton step from the field's own power, which θ does not enter.
void CentredSpectrumMove::draw_coupled(const Stage& stage) {
  Values position(size(), 0.0);
  Values gradient(size());
  centre_.resize(size());
  for (size_t b = 0; b < size(); ++b) centre_[b] = std::log(squares_[b] / counts_[b]);
  evaluate(position, gradient, false);
  metric_.colour(gradient);
  for (size_t b = 0; b < size(); ++b) {
    centre_[b] -= gradient[b];
    position[b] = state_.parameters[b] - centre_[b];
  }
  metric_.whiten(position);
  const double energy = evaluate(position, gradient, true);
  const RandomStream stream = joint_stream(key_, Purpose::kMomentum, stage, JointUse::kSpectrum);
  if (trajectory_.run(position, gradient, energy, kQuarterPeriod, kCentredStep, stream)
          .is_accepted()) {
    std::ranges::copy(theta_, state_.parameters.begin());
  }
}

void CentredSpectrumMove::update(const Stage& stage, Record& record) {
  record["squares"] = squares_ = posterior_.squares(state_.modes);
  if (spectrum_.is_coupled()) return draw_coupled(stage);
  for (size_t b = 0; b < size(); ++b) {
    const InverseGamma law = spectrum_.bins.priors[b].given(counts_[b], squares_[b]);
    const double theta =
        law.draw(joint_stream(key_, Purpose::kChoice, stage, JointUse::kSpectrum, b));
    state_.parameters[b] = spectrum_.to_free(b, std::max(theta, kLeastTheta));
  }
}

}  // namespace fieldwright
