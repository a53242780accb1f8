#include "estimation/critical_search.hpp"

#include <cmath>
#include <utility>

#include "base/errors.hpp"

namespace fieldwright {

namespace {

constexpr double kLoosestSolve = 0.02;
constexpr size_t kPatientSteps = 30;
constexpr double kLoosening = 1.15;  // of tol, in each step after those

// The longest step of a log power.
constexpr double kReach = 5;
constexpr double kNonlinearReach = 1.5;

// The spectrum is settled once a step gains less log probability than this times tol², or than the
// least gain.
constexpr double kGainPerTol = 1e4;
constexpr double kLeastGain = 1e-8;

// The draws grow fourfold once a step gains less than this share of what their noise stands for,
// and the state has all but settled; or else after so many steps.
constexpr double kShareOfNoise = 0.2;
constexpr double kCalmState = 0.03;
constexpr size_t kStepsPerLevel = 15;

// A band's weight in the extrapolation stops growing at this information.
constexpr double kAmpleInformation = 100;

double rms(const Team& team, ConstView<double> values) {
  return values.empty() ? 0
                        : std::sqrt(dot(team, values, values) / static_cast<double>(values.size()));
}

Values joined(Values first, const Values& second) {
  first.insert(first.end(), second.begin(), second.end());
  return first;
}

}  // namespace

CriticalSearch::CriticalSearch(const SpectrumProblem& problem, const LogPowerPrior& prior,
                               SpectrumPosterior& posterior, const CriticalOptions& options)
    : problem_(problem),
      prior_(prior),
      posterior_(posterior),
      options_(options),
      state_{problem.latent.log_power, 0, options.tol},
      mixer_(problem.team()) {}

// Judging a change takes two steps at the stored spectrum.
void CriticalSearch::restore(CriticalState state) {
  require(state.log_power.size() == problem_.bands.size(),
          "The checkpoint does not fit this model. Remove its folder to start afresh.");
  state_ = std::move(state);
  state_.steps = std::max<size_t>(std::min(state_.steps, options_.max_steps), 2) - 2;
}

void CriticalSearch::move() {
  if (next_.cut_short) mixer_.forget();
  const size_t bands = sums_.size();
  const size_t others = posterior_.state.size();
  Values weights(bands + others, 1 / std::sqrt(static_cast<double>(std::max<size_t>(others, 1))));
  const double information = std::max(sums_.total_information(kAmpleInformation), 1.0);
  for (size_t band = 0; band < bands; ++band) {
    weights[band] =
        std::sqrt(std::min(sums_.information(band), kAmpleInformation) / information) + 1e-12;
  }
  const Values point = mixer_.next(joined(state_.log_power, posterior_.state),
                                   joined(next_.change, posterior_.state_change), weights);
  std::copy_n(point.data(), bands, state_.log_power.data());
  std::copy_n(point.data() + bands, others, posterior_.state.data());

  if (posterior_.draws == posterior_.most_draws) return;
  const double scatter = (1 + sums_.total_information(1)) / static_cast<double>(posterior_.draws);
  const bool calm = next_.gain < kShareOfNoise * scatter + allowed_gain_ && unsettled_ < kCalmState;
  if (calm || state_.steps % kStepsPerLevel == 0) {
    posterior_.draws = std::min(4 * posterior_.draws, posterior_.most_draws);
    mixer_.forget();
  }
}

// A Gaussian field that fades away is judged against the first guess instead.
double CriticalSearch::field_change() {
  const Team& team = problem_.team();
  const double least = posterior_.state.empty() ? 1e-3 * problem_.latent.rms : 0;
  double change = 1;
  if (!earlier_field_.empty()) {
    add_scaled(team, -1, posterior_.field, earlier_field_);
    change = rms(team, earlier_field_) / std::max({rms(team, posterior_.field), least, 1e-300});
  }
  earlier_field_ = posterior_.field;
  return change;
}

double CriticalSearch::step() {
  require(!over_, "the search is over");
  if (!earlier_field_.empty()) move();
  double& tol = state_.tol;
  if (++state_.steps > kPatientSteps) tol = std::min(kLoosening * tol, options_.loosest_tol);
  const double solve_tol =
      std::clamp(state_.distance / 10, tol / 3, std::max(kLoosestSolve, tol / 3));
  sums_ = posterior_.update(power(), solve_tol);
  next_ = spectrum_step(sums_, prior_, state_.log_power, problem_.latent.first_free,
                        posterior_.state.empty() ? kReach : kNonlinearReach);
  error_ = field_change();
  unsettled_ = rms(problem_.team(), posterior_.state_change);
  allowed_gain_ =
      std::clamp(kGainPerTol * tol * tol, kLeastGain, 0.5) + sums_.total_information() * tol * tol;
  state_.distance = std::max(next_.relative, unsettled_);
  const double excess =
      std::max({std::sqrt(next_.gain / allowed_gain_), error_ / tol, unsettled_ / tol});
  const bool settled = posterior_.draws == posterior_.most_draws && excess <= 1 && solve_tol <= tol;
  over_ = settled || state_.steps >= options_.max_steps;
  if (!over_) return excess;
  earlier_field_ = Values();
  cause_ = posterior_.cause;
  if (cause_.empty()) {
    cause_ = settled ? posterior_.field_error()
                     : phrase(
                           "it reached the limit of %zu steps short of tol = %g; the last changed "
                           "the field by %.1e. Raise max_steps or tol, or lower smoothness",
                           options_.max_steps, tol, error_);
  }
  return excess;
}

BandSpectrum CriticalSearch::spectrum() {
  require(over_, "the search is not over");
  Values covariance = log_power_covariance(posterior_.curvatures(sums_), prior_, state_.log_power,
                                           problem_.latent.first_free);
  if (const auto draws = static_cast<double>(posterior_.most_draws); draws > 0) {
    for (double& entry : covariance) entry *= 1 + 1 / draws;  // the draws' own scatter
  }
  return band_spectrum(problem_.latent, power(), std::move(covariance));
}

}  // namespace fieldwright
