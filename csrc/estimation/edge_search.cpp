#include "estimation/edge_search.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "base/errors.hpp"
#include "estimation/edge_solver.hpp"

namespace fieldwright {

namespace {

// The risk is the deviance plus this times the degrees of freedom. Stein's factor is 2, but the
// field's error is least at a smoother field than the data's is; 1.4 times that
// came within 12% of the least error on phantoms, and 3% on a real scan.
constexpr double kPriceOfFreedom = 2.8;

// Scales are tried at this distance in the logarithm, and at most this many.
constexpr double kScaleStep = 1;
constexpr size_t kMostTrials = 7;

// Of the natural scale. The best was from 0.3 to 1.2 times that.
constexpr double kFirstScale = 0.6;

// In posterior deviations, while a scale or the noise is sought.
constexpr double kSearchAccuracy = 0.15;

// The share of the degrees of freedom that their probe may miss.
constexpr double kFreedomError = 0.05;

// The longest step of a log variance, and the one that counts as none.
constexpr double kNoiseReach = 1.5;
constexpr double kSettledNoise = 0.03;
constexpr size_t kMostRounds = 3;

// A solve's energy may be off by as much as if at least this many parameters were measured. Until a
// probe tells, they are taken as the next share of the data or the cells.
constexpr double kLeastFreedom = 100;
constexpr double kGuessedFreedom = 0.02;

// Of the data's noise, in a draw of the error. It was set on phantoms, for 68% coverage.
constexpr double kNoiseShare = 0.5;

// In e-folds of the link's slope: how far a draw follows a linear solve.
constexpr double kLinearReach = 2;

// Where the link is flat the data hardly hold s, and a linear step may reach back to where it is
// steep. Beyond its reach, a step changes the field linearly instead. `latent` is destroyed.
void shorten_on_bends(const Model& model, View<double> latent, View<double> change) {
  Buffer slopes(latent.size());
  Buffer curves(latent.size());
  model.link().for_parts(model.team(), latent.size(), [&](size_t begin, size_t end) {
    model.link().evaluate(latent.subspan(begin, end - begin), {&slopes[begin], end - begin},
                          {&curves[begin], end - begin});
    for (size_t i = begin; i < end; ++i) {
      const double folds = slopes[i] > 0 ? std::abs(change[i] * curves[i] / slopes[i]) : 0;
      if (folds > kLinearReach)
        change[i] *= (kLinearReach + std::log1p(folds - kLinearReach)) / folds;
    }
  });
}

double observed_data(const Model& model) {
  size_t data = 0;
  for (const Observation& each : model.observations()) data += each.summary.observed;
  return static_cast<double>(data);
}

}  // namespace

LatentPrior beside_edges(LatentPrior prior) {
  if (prior.is_known()) return prior;
  std::ranges::fill(prior.shape, std::exp(prior.log_power[0]));
  std::ranges::fill(prior.log_power, 0.0);
  prior.first_free = prior.log_power.size();
  return prior;
}

EdgeSearch::EdgeSearch(const SpectrumProblem& problem, const Edges& edges,
                       const NoiseLearning& noise, double tol)
    : problem_(problem),
      edges_(edges),
      lattice_(lattice_of(problem.space(), edges)),
      most_freedom_(std::min(observed_data(problem.model), static_cast<double>(lattice_.size()))),
      noise_(noise),
      tol_(tol) {}

EdgeState EdgeSearch::start() const {
  State state;
  state.point.assign(lattice_.size(), 0);
  state.log_noise.assign(noise_.size(), 0);
  state.scale = edges_.scale;
  state.freedom = kGuessedFreedom * most_freedom_;
  state.noise_is_settled = noise_.empty();
  state.scale_is_chosen = edges_.scale > 0;
  return state;
}

void EdgeSearch::check(const State& state) const {
  require(state.point.size() == lattice_.size() && state.log_noise.size() == noise_.size() &&
              (state.probed.empty() || state.probed.size() == lattice_.size()) &&
              state.log_scales.size() == state.risks.size() && state.scale > 0,
          "The checkpoint does not fit this model. Remove its folder to start afresh.");
}

EdgeSolver& EdgeSearch::solver_for(const State& state) {
  if (solver_ && state.log_noise == log_noise_) return *solver_;
  solver_.reset();
  is_linearized_ = false;
  log_noise_ = state.log_noise;
  variant_ = std::make_unique<ModelVariant>(problem_.model);
  noise_.apply(problem_.model, log_noise_, *variant_);
  solver_ = std::make_shared<EdgeSolver>(problem_, variant_->build(problem_.latent.mean), lattice_);
  return *solver_;
}

EdgeSolver& EdgeSearch::linearized(const State& state) {
  EdgeSolver& solver = solver_for(state);
  if (!std::exchange(is_linearized_, true)) solver.linearize(state.point, state.scale);
  return solver;
}

// The energy of an error of this many posterior deviations in each measured parameter.
double EdgeSearch::gain(const State& state, double accuracy) const {
  return accuracy * accuracy * (state.freedom + kLeastFreedom) / 2;
}

void EdgeSearch::note(State& state, const Reduction& report) const {
  state.products += report.iterations;
  if (state.cause.empty()) state.cause = descent_cause(report);
}

Values EdgeSearch::draw(State& state, std::uint64_t pair) {
  Values x(lattice_.size(), 0.0);
  note(state, linearized(state).draw(pair, x, gain(state, tol_)));
  return x;
}

void EdgeSearch::probe(State& state) {
  const size_t before = solver_->products();
  state.probed.resize(lattice_.size(), 0);
  state.freedom = solver_->probe(state.probed, gain(state, std::sqrt(kFreedomError)));
  state.products += solver_->products() - before;
}

Values EdgeSearch::residuals(ConstView<double> x) {
  Buffer field(lattice_.size());
  solver_->write_latent(x, field);
  solver_->model().to_linked(field);
  return noise_.residuals(solver_->likelihood(), field);
}

// As the filter without edges does, from a pair of Laplace's draws. Returns the change.
double EdgeSearch::learn_noise(State& state) {
  const Values fluctuation = draw(state, 0);
  Values x = state.point;
  add_scaled(problem_.team(), 1, fluctuation, x);
  Values squares = residuals(x);
  add_scaled(problem_.team(), -2, fluctuation, x);
  Values leverage = residuals(x);
  for (size_t i = 0; i < squares.size(); ++i) {
    const double first = squares[i];
    const double second = leverage[i];
    squares[i] = (first * first + second * second) / 2;
    leverage[i] = (first - second) * (first - second) / 4;
  }
  return noise_.update(squares, leverage, kNoiseReach, state.log_noise);
}

// Walks downhill until the least risk lies between two others, and takes their parabola's vertex.
// Returns whether this scale is the best so far.
bool EdgeSearch::try_scale(State& state) {
  const double deviance = solver_->linearize(state.point, state.scale);
  probe(state);
  Values& places = state.log_scales;
  Values& risks = state.risks;
  const bool lowest = !places.empty() && std::log(state.scale) < places[0];
  places.insert(lowest ? places.begin() : places.end(), std::log(state.scale));
  risks.insert(lowest ? risks.begin() : risks.end(), deviance + kPriceOfFreedom * state.freedom);

  const auto best = static_cast<size_t>(std::ranges::min_element(risks) - risks.begin());
  double place = places[best];
  const bool is_best = best == (lowest ? 0 : risks.size() - 1);
  const bool inside = best > 0 && best + 1 < risks.size();
  if (inside) {
    const double left = risks[best - 1] - risks[best];
    const double right = risks[best + 1] - risks[best];
    place += kScaleStep * (left - right) / (2 * (left + right));
  }
  // A field that is flat or unsmoothed already stays so, and its risk with it.
  const bool level = risks.size() > 2 && std::abs(risks[best] - risks[best > 0 ? best - 1 : 1]) < 1;
  state.scale_is_chosen = inside || level || risks.size() == kMostTrials;
  if (!state.scale_is_chosen) place += best == 0 ? -kScaleStep : kScaleStep;
  state.scale = std::exp(place);
  if (state.scale_is_chosen) {
    ++state.rounds;
    state.noise_is_settled = noise_.empty();
  }
  return is_best;
}

double EdgeSearch::step(State& state) {
  const bool first = state.steps++ == 0;
  if (first && !noise_.empty()) {
    solver_for(state);
    noise_.match(residuals(state.point), state.log_noise);
  }
  EdgeSolver& solver = solver_for(state);
  if (edges_.scale == 0 && state.rounds == 0 && state.risks.empty())
    state.scale = kFirstScale * solver.natural_scale(state.point);
  const bool last = state.noise_is_settled && state.scale_is_chosen;
  is_linearized_ = false;
  state.cause.clear();
  Values best = last ? Values() : state.point;
  note(state, solver.descend(state.point, state.scale, last ? tol_ : kSearchAccuracy, first));
  state.settled = last;
  if (last) return 1;
  if (state.noise_is_settled) {
    if (!try_scale(state)) state.point = std::move(best);
    return state.scale_is_chosen ? 2 : 8.0 / std::sqrt(static_cast<double>(state.risks.size()));
  }
  const double change = learn_noise(state);
  state.noise_is_settled = change <= kSettledNoise;
  if (!state.noise_is_settled && edges_.scale == 0 && state.rounds < kMostRounds) {
    state.scale_is_chosen = false;
    state.log_scales.clear();
    state.risks.clear();
  }
  return 8 + change / kSettledNoise;
}

std::string EdgeSearch::cause(const State& state) const {
  if (state.settled) return state.cause;
  return phrase("the scale of Edges or the noise still changed after %zu steps. Raise max_steps",
                state.steps);
}

void EdgeSearch::write_latent(const State& state, View<double> latent) {
  solver_for(state).write_latent(state.point, latent);
}

void EdgeSearch::write_change(ConstView<double> x, View<double> change) {
  solver_->write_latent(x, change);
  for_each_index(problem_.team(), x.size(),
                 [=, mean = problem_.latent.mean](size_t i) { change[i] -= mean; });
}

void EdgeSearch::write_probe(State& state, View<double> change) {
  linearized(state);
  probe(state);
  write_change(std::exchange(state.probed, {}), change);
}

// The shrinkage holds most of the data's noise already, unless the edges hardly smooth the field.
void EdgeSearch::write_fluctuation(State& state, std::uint64_t pair, bool laplace,
                                   View<double> change) {
  if (laplace) return write_change(draw(state, pair), change);
  const double free = std::min(state.freedom / most_freedom_, 1.0);
  const double share = std::hypot(free, kNoiseShare * std::sqrt(1 - free * free));
  Values x(lattice_.size(), 0.0);
  note(state, linearized(state).draw_error(pair, share, x, gain(state, tol_)));
  write_change(x, change);
  write_latent(state, x);
  shorten_on_bends(problem_.model, x, change);
}

std::vector<Values> EdgeSearch::draw_modes(State& state, size_t pairs) {
  std::vector<Values> draws;
  for (size_t pair = 0; pair < pairs; ++pair) {
    const Values fluctuation = draw(state, pair);
    for (const double sign : {1.0, -1.0}) {
      Values x = state.point;
      add_scaled(problem_.team(), sign, fluctuation, x);
      draws.push_back(solver_->to_modes(x));
    }
  }
  return draws;
}

BandSpectrum measured_spectrum(const SpectrumProblem& problem, ConstView<double> latent) {
  const Space& space = problem.space();
  require(latent.size() == space.field_size(), "each cell needs one value");
  Buffer modes(space.mode_count());
  space.make_transform(problem.team())->adjoint(latent, modes);
  const size_t count = problem.bands.size();
  BandSpectrum found{problem.bands.squares(problem.team(), modes), Values(count * count, 0.0)};
  for (size_t band = 0; band < count; ++band) {
    const double number = problem.bands.modes()[band];
    found.power[band] = std::max(found.power[band] * space.cell_volume() / number, 1e-300);
    found.log_covariance[band * (count + 1)] = 2 / number;
  }
  return found;
}

}  // namespace fieldwright
