#include "sampling/joint_moves.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <numbers>

#include "base/errors.hpp"

namespace fieldwright {

namespace {

constexpr double kQuarterPeriod = std::numbers::pi / 2;

// The variables are fitted anew at these shares of the warm-up. The rest tunes the step alone.
constexpr std::array kWindowEnds{0.1, 0.25, 0.5, 0.8};

constexpr double kLargestStep = 0.8;

// The acceptance of three stages falls off a cliff, so late in the warm-up the step is varied less.
constexpr double kTimid = 0.5;
constexpr double kBackOff = 0.85;  // after a divergence

// Few modes leave the spectrum wide, and its upper tail is stiffer than what the step was tuned to.
// So a share of the trajectories takes shorter steps. On a 16² photon image, a chain without them
// stuck there, and took five times the gradients for an effective draw.
constexpr double kShortStep = 1.0 / 3;
constexpr double kShortShare = 0.05;
constexpr double kShortShareIfFew = 0.4;
constexpr double kMarginIfFew = 0.08;  // on the acceptance that is aimed at
constexpr size_t kFewModes = 4096;

// Blanes, Casas & Sanz-Serna (2014). On surveys and images its stages are 1.4 times as long as
// leapfrog's steps.
constexpr double kOuterKick = 3 * 0.11888010966548;
constexpr double kOuterDrift = 3 * 0.29619504261126;
constexpr Splitting kThreeStages{3,
                                 {kOuterKick, 1.5 - kOuterKick, 1.5 - kOuterKick},
                                 {kOuterDrift, 3 - 2 * kOuterDrift, kOuterDrift}};

// A trajectory takes about this many transforms for each unit of the fastest frequency. Below the
// first of the next two no solve is tried, and above the second it could not reach its end.
constexpr double kTransformsPerFrequency = 10;
constexpr double kEasyFrequency = 10;
constexpr double kHopelessFrequency = 200;

// A solve's error, in units of the smallest posterior deviation.
constexpr double kSolveError = 0.01;
constexpr size_t kMostIterations = 20000;

// Of the spectrum alone, whose density is nearly Gaussian: nine in ten such moves are accepted.
constexpr double kCentredStep = 0.4;

// Under an improper prior an amplitude may sink for ever. It stays a number.
constexpr double kLeastTheta = -200;

bool has_few_modes(JointPosterior& posterior) {
  return posterior.likelihood().model().space().whole_mode_count() <= kFewModes;
}

Values halved(Values values) {
  for (double& value : values) value /= 2;
  return values;
}

}  // namespace

JointMove::JointMove(JointPosterior& posterior, JointState& state, const JointRandom& random)
    : posterior_(posterior),
      state_(state),
      team_(posterior.team()),
      random_(random),
      variables_(posterior),
      warmup_(posterior, variables_, random.key),
      tuner_{kLargestStep, kLargestStep, {}},
      duration_(kQuarterPeriod),
      position_(variables_.size()),
      gradient_(variables_.size()) {}

SolveReport JointMove::draw_field(JointState& state, std::uint64_t number, size_t max_iterations) {
  if (!field_draw_) field_draw_ = std::make_unique<FieldDraw>(posterior_);
  const double tol = std::clamp(kSolveError / warmup_.precision(), 1e-9, 1e-4);
  return field_draw_->run(state, {~random_.key, number, true}, {tol, max_iterations, {}});
}

// Then the spectrum mixes more slowly, so the solve must cost less than half a trajectory.
bool JointMove::drawing_pays() {
  const double fastest = warmup_.fastest();
  if (posterior_.has_edges()) return false;
  if (fastest < kEasyFrequency || !FieldDraw::suits(posterior_.likelihood().model())) return false;
  const bool hopeless = fastest > kHopelessFrequency;
  const double allowed = kTransformsPerFrequency * fastest / 2;
  JointState trial{Buffer(state_.modes.size()), state_.parameters};
  const size_t iterations = hopeless ? kMostIterations : static_cast<size_t>(allowed);
  return draw_field(trial, 0, iterations).outcome == Outcome::kConverged &&
         (hopeless || static_cast<double>(field_draw_->transforms()) < allowed);
}

void JointMove::begin(ConstView<JointState> draws) {
  warmup_.begin(draws);
  const bool draws_field = drawing_pays();
  draws_field_ = draws_field ? 1 : 0;
  warmup_.guess_masses(state_, draws_field);
  tuner_.step_size = 0.2 / (draws_field ? 1 : warmup_.fastest());
  tuner_.restart();
  resume();
}

void JointMove::resume() {
  variables_.retune();
  if (draws_field_ != 0) {
    trajectory_ = std::make_unique<Trajectory>(held_.emplace(variables_, position_), kLeapfrog,
                                               team_, random_.sign);
  } else {
    field_draw_.reset();
    trajectory_ = std::make_unique<Trajectory>(variables_, kThreeStages, team_, random_.sign);
  }
}

void JointMove::declare(ChainState& state) {
  PartialCentring::Tuning& tuning = variables_.tuning();
  state.declare("weights", tuning.weights);
  state.declare("sources", tuning.sources);
  state.declare("centre", tuning.centre);
  state.declare("shear", tuning.shear);
  state.declare("masses", tuning.masses);
  state.declare("draws_field", draws_field_);
  state.declare("duration", duration_);
  state.declare("largest_step", tuner_.largest);
  tuner_.declare(state);
  warmup_.declare(state);
}

void JointMove::tune(const Stage& stage, double acceptance, bool diverged) {
  // Where the step is limited by stability, the acceptance alone would settle on the cliff's edge.
  const bool late = 2 * stage.step >= stage.warmup;
  if (late && diverged) tuner_.largest = std::min(tuner_.largest, kBackOff * tuner_.step_size);
  const double margin = has_few_modes(posterior_) ? kMarginIfFew : 0;
  tuner_.update(acceptance - margin, late ? kTimid : StepTuner::kBold);
  const auto ends_at = [&](double share) {
    return stage.step + 1 == static_cast<size_t>(share * static_cast<double>(stage.warmup));
  };
  if (ends_at(1)) {
    tuner_.settle();
    tuner_.step_size = std::min(tuner_.step_size, tuner_.largest);
  }
  if (std::ranges::none_of(kWindowEnds, ends_at)) return;
  tuner_.settle();
  if (draws_field_ != 0) {
    warmup_.end_window(true);
  } else {
    const double longest = Trajectory::kMostLeaps * tuner_.step_size;
    duration_ = std::max(std::min(duration_ * warmup_.lengthening(), longest), kQuarterPeriod);
    tuner_.step_size *= warmup_.fastest();
    warmup_.end_window(false);
    tuner_.step_size = std::min(tuner_.step_size / warmup_.fastest(), kLargestStep);
  }
  tuner_.largest = kLargestStep;
  tuner_.restart();
}

void JointMove::update(const Stage& stage, Record& record) {
  if (!trajectory_) throw InvalidInput("the chain has not been begun");
  const bool whole = draws_field_ == 0;
  record["failures"] = {0};
  if (!whole) {
    const bool failed =
        draw_field(state_, stage.step, kMostIterations).outcome != Outcome::kConverged;
    record["failures"] = {failed ? 1.0 : 0.0};
    record["transforms"] = {static_cast<double>(field_draw_->transforms())};
  }
  variables_.to_variables(state_, position_);
  const double energy = variables_.evaluate(position_, gradient_, true);
  record["energy"] = {variables_.data_energy()};
  SampledGains& gains = posterior_.gains();
  double correction = posterior_.link_correction(state_.modes);
  if (!gains.empty()) correction += gains.depart(posterior_.linked(state_.modes, true));
  const bool tuning = stage.is_tuning();
  if (tuning && std::isfinite(energy)) warmup_.add_draw(state_, gradient_, stage.step);
  const bool measuring = tuning && whole;
  if (measuring == middle_.empty()) middle_ = measuring ? Buffer(position_.size()) : Buffer();

  const size_t moving = trajectory_->position().size();
  Proposal proposal{energy, 0, 0, 1};
  if (trajectory_->layout().whole > 0) {
    const double share = has_few_modes(posterior_) ? kShortShareIfFew : kShortShare;
    const double chance =
        random_.stream(Purpose::kChoice, stage, JointRandom::Use::kTrajectory).uniform(1)[0];
    const double step = tuner_.step_size * (!tuning && chance < share ? kShortStep : 1);
    proposal =
        trajectory_->run(ConstView<double>(position_).last(moving),
                         ConstView<double>(gradient_).last(moving), energy, duration_, step,
                         random_.stream(Purpose::kMomentum, stage, JointRandom::Use::kTrajectory),
                         [&](ConstView<double> middle) {
                           if (measuring) copy(team_, middle, middle_);
                         });
  }
  const bool diverged = proposal.has_diverged();
  // No step would lessen what a link's ramps miss, so it is tuned without that.
  const double smooth_acceptance = proposal.acceptance();
  const JointState& end = variables_.state();
  if (!diverged) proposal.error += posterior_.link_correction(end.modes) - correction;
  if (!diverged && !gains.empty())
    proposal.error += gains.arrive(posterior_.linked(end.modes, true));
  if (!diverged && proposal.is_accepted()) {
    gains.accept();
    copy(team_, end.modes, state_.modes);
    state_.parameters = end.parameters;
    record["energy"] = {variables_.data_energy()};
  }
  record["acceptance"] = {proposal.acceptance()};
  record["leaps"] = {static_cast<double>(proposal.leaps)};
  record["diverged"] = {diverged ? 1.0 : 0.0};
  record["step_size"] = {tuner_.step_size};
  record["solved"] = {whole ? 0.0 : 1.0};
  record["duration"] = {duration_};
  posterior_.set(state_.parameters);
  if (!tuning) return;
  if (measuring && !diverged) warmup_.add_trajectory(position_, middle_, trajectory_->position());
  tune(stage, smooth_acceptance, diverged);
}

void GainMove::update(const Stage& stage, Record& /*record*/) {
  posterior_.set(state_.parameters);
  posterior_.gains().update(posterior_.linked(state_.modes, true),
                            random_.stream(Purpose::kChoice, stage, JointRandom::Use::kGains));
}

CentredSpectrumMove::CentredSpectrumMove(JointPosterior& posterior, JointState& state,
                                         const JointRandom& random)
    : posterior_(posterior),
      spectrum_(posterior.spectrum()),
      state_(state),
      random_(random),
      counts_(posterior.groups().counts_by_bin(spectrum_.size())),
      metric_(spectrum_, halved(counts_)),
      trajectory_(*this, kLeapfrog, posterior.team().alone(), random.sign) {}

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
  const RandomStream stream =
      random_.stream(Purpose::kMomentum, stage, JointRandom::Use::kSpectrum);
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
        law.draw(random_.stream(Purpose::kChoice, stage, JointRandom::Use::kSpectrum, b));
    state_.parameters[b] = spectrum_.to_free(b, std::max(theta, kLeastTheta));
  }
}

}  // namespace fieldwright
