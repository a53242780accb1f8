#include "estimation/edge_solver.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "base/errors.hpp"
#include "spaces/spectra.hpp"

namespace fieldwright {

namespace {

// Draws of the data's score tell their weight on each level. A large grid can afford only one.
constexpr size_t kProbes = 3;
constexpr size_t kLargeGrid = size_t{1} << 18;

// The preconditioner follows a steep spectrum exactly, in the modes, once that is this many times
// stiffer than the edges: within an octave it varies too much for the pyramid.
constexpr double kStiffSpectrum = 4;

// A cell with less than this share of the mean coverage has no data.
constexpr double kUnseen = 0.01;

// Where data are few, as for a few projections, most waves of a level get less than its mean
// weight. The pyramid takes this share of that, times the root of the data for a cell, which is
// taken as at least the next. On a scan of 16 angles that saves 40% of the iterations.
constexpr double kDataShare = 0.5;
constexpr double kFewestData = 0.04;

// A solve ends once the later half of its iterations gains only this share. The edges' weights
// change with each of Newton's steps, so those are kept loose and short.
constexpr double kLinearForcing = 0.02;
constexpr double kForcing = 0.25;
constexpr size_t kLongestStep = 25;
constexpr int kMostHalvings = 40;

// A short solve may gain little by chance, so the step before it must be within this of the goal.
constexpr double kLastGain = 10;
constexpr double kLeastParameters = 100;

// With this share of the shrinkage, 68% bands cover 60 to 80% of the cells of phantoms.
constexpr double kShrinkageShare = 0.95;

// No draw has this number.
constexpr std::uint64_t kFreedomDraw = std::uint64_t{1} << 62;

Model with_spectrum(const SpectrumProblem& problem, Model model) {
  require(problem.latent.is_known(), "beside Edges the spectrum is held");
  model.prior().set_power(problem.latent.shape);
  return model;
}

bool is_flat(const Values& power) {
  return std::ranges::all_of(power, [&](double each) { return each == power[0] && each > 0; });
}

}  // namespace

EdgeSolver::EdgeSolver(const SpectrumProblem& problem, Model model, const Lattice& lattice)
    : problem_(problem),
      model_(with_spectrum(problem, std::move(model))),
      team_(model_.team()),
      flat_(is_flat(problem.latent.shape)),
      likelihood_(model_),
      edges_(lattice, 1, team_),
      posterior_(model_, likelihood_, Posterior::ModeOrder::kOfSpace),
      pyramid_(lattice, team_),
      gradient_(lattice.size()),
      system_(*this, gradient_, team_),
      solver_(system_, team_),
      transform_(model_.space().make_transform(team_)),
      field_(lattice.size()),
      other_(lattice.size()) {
  posterior_.use_edges(edges_, flat_);
  system_.set_preconditioned(true);
}

void EdgeSolver::write_latent(ConstView<double> x, View<double> latent) {
  require(x.size() == size() && latent.size() == size(), "each cell needs one value");
  copy(team_, x, field_);
  posterior_.synthesize(field_, latent);
  team_.for_blocks(latent.size(), [&](size_t begin, size_t end) {
    model_.prior().add_mean(begin, latent.subspan(begin, end - begin));
  });
}

Values EdgeSolver::to_modes(ConstView<double> x) {
  Values modes(x.begin(), x.end());
  if (flat_) transform_->adjoint(x, modes);
  return modes;
}

// Adds S^½ Yᵀ field, which is destroyed.
void EdgeSolver::add_whitened(View<double> field, View<double> target) {
  if (flat_) return add_scaled(team_, model_.prior().amplitudes()[0], field, target);
  transform_->adjoint(field, other_);
  model_.prior().apply_root(other_, other_);
  add_scaled(team_, 1, other_, target);
}

void EdgeSolver::to_lattice(View<double> field) {
  if (!edges_.lattice().is_turned()) return;
  edges_.lattice().from_grid(team_, field, other_);
  copy(team_, other_, field);
}

// Damping would bring back the negative part of the link's bend, which saved no steps.
Objective::Evaluation EdgeSolver::evaluate(ConstView<double> x, double /*damping*/,
                                           View<double> gradient) {
  ++products_;
  prepared_ = false;
  return posterior_.evaluate(x, 1, gradient);
}

Product EdgeSolver::apply_curvature(ConstView<double> direction, View<double> product) {
  ++products_;
  prepare();
  return posterior_.apply_curvature(direction, product);
}

void EdgeSolver::write_coverage(View<double> coverage) {
  fill(team_, coverage, 0);
  likelihood_.add_coupled_coverage(coverage);
}

void EdgeSolver::measure_data() {
  information_.assign(pyramid_.levels(), 0);
  if (!likelihood_.has_coupled_terms()) return;
  write_coverage(field_);
  const double total = sum_each_index(team_, size(), [&](size_t i) { return field_[i]; });
  if (!(total > 0)) return;
  information_ =
      pyramid_.measure(size() > kLargeGrid ? 1 : kProbes, [&](size_t number, View<double> score) {
        fill(team_, score, 0);
        likelihood_.add_coupled_score(0, number, score);
        to_lattice(score);
      });
  size_t data = 0;
  for (const Observation& each : model_.observations()) data += each.summary.observed;
  const auto cells = static_cast<double>(size());
  const double share = std::sqrt(std::clamp(static_cast<double>(data) / cells, kFewestData, 1.0));
  for (double& each : information_) each *= kDataShare * share * cells / total;
}

// With b the edges' weight on a mode, the pyramid takes the prior's precision as P = min(1 / S,
// kStiffSpectrum b). The table's square is (P + b) / (1 + S b), which is 1 / S where P is.
void EdgeSolver::prepare_spectrum() {
  const Space& space = model_.space();
  const Values variances = mode_variances(space, problem_.latent.shape);
  precisions_.assign(pyramid_.levels(), 1 / variances[0]);
  if (flat_) return;
  const ConstView<double> k = space.wavenumbers();
  const double spacing = edges_.lattice().spacing();
  const auto weight = [&](size_t shell) {
    const double difference = k[std::max<size_t>(shell, 1)] * spacing / edges_.scale();
    return difference * difference / EdgeTerm::kRounding;
  };
  const auto precision = [&](size_t shell) {
    return 1 / std::max(variances[shell], 1 / (kStiffSpectrum * weight(shell)));
  };
  table_ = make_table(space, team_, [&](size_t shell) {
    return std::sqrt((precision(shell) + weight(shell)) / (1 + variances[shell] * weight(shell)));
  });
  for (size_t level = 0; level < precisions_.size(); ++level) {
    const auto above = std::ranges::lower_bound(k, pyramid_.wavenumber(level) / spacing);
    precisions_[level] = precision(std::min(static_cast<size_t>(above - k.begin()), k.size() - 1));
  }
}

void EdgeSolver::prepare() {
  if (std::exchange(prepared_, true)) return;
  if (information_.empty()) {
    measure_data();
    prepare_spectrum();
  }
  pyramid_.reset([&](size_t level) { return precisions_[level]; });
  edges_.write_weights(field_);
  pyramid_.add(field_, [&](size_t level) { return pyramid_.laplacian(level); });
  for_each_index(team_, size(), [to = field_.data(), weights = posterior_.weights()](size_t i) {
    to[i] = std::max(weights[i], 0.0);
  });
  to_lattice(field_);
  pyramid_.add(field_, [](size_t) { return 1.0; });
  if (!likelihood_.has_coupled_terms()) return;
  write_coverage(field_);
  for_each_index(team_, size(), [to = field_.data(), slopes = posterior_.slopes()](size_t i) {
    to[i] *= slopes[i] * slopes[i];
  });
  to_lattice(field_);
  pyramid_.add(field_, [&](size_t level) { return information_[level]; });
}

double EdgeSolver::precondition(ConstView<double> residual, View<double> result) {
  prepare();
  const Lattice& lattice = edges_.lattice();
  ConstView<double> cells = residual;
  if (!flat_) {
    scale_modes(model_.space(), team_, table_, residual, result);
    transform_->synthesize(result, field_);
    cells = field_;
  }
  if (lattice.is_turned()) {
    lattice.from_grid(team_, cells, other_);
    pyramid_.apply(other_, field_);
    lattice.to_grid(team_, field_, result);
  } else {
    pyramid_.apply(cells, result);
  }
  if (!flat_) {
    transform_->adjoint(result, field_);
    scale_modes(model_.space(), team_, table_, field_, result);
    return dot(team_, residual, result);
  }
  return sum_each_index(team_, size(), [=, precision = precisions_[0]](size_t i) {
    result[i] *= precision;
    return residual[i] * result[i];
  });
}

double EdgeSolver::natural_scale(ConstView<double> x) {
  posterior_.evaluate_with(x, {.fisher = true}, gradient_);
  fill(team_, field_, 0);
  likelihood_.add_coupled_score(0, 0, field_);
  const double information = sum_each_index(team_, size(),
                                            [score = field_.data(), slopes = posterior_.slopes(),
                                             weights = posterior_.weights()](size_t i) {
                                              return slopes[i] * score[i] * slopes[i] * score[i] +
                                                     std::max(weights[i], 0.0);
                                            });
  require(information > 0 && std::isfinite(information),
          "The data do not respond to the field where the search starts, so they cannot choose the "
          "scale of Edges. Give a scale, or a mean at which the link is not flat.");
  return std::sqrt(static_cast<double>(size()) / information);
}

// Returns the share of the step that was taken: zero if none lowers the energy.
double EdgeSolver::search_line(View<double> x, Evaluation& state) {
  const double ceiling = state.energy + state.rounding;
  double taken = 0;
  for (int halving = 0; halving <= kMostHalvings; ++halving) {
    const double share = halving < kMostHalvings ? std::ldexp(1, -halving) : 0;
    add_scaled(team_, share - std::exchange(taken, share), solver_.solution(), x);
    state = evaluate(x, 1, gradient_);
    if (state.energy <= ceiling) break;
  }
  return taken;
}

// The edges' energy counts the parameters that they hold, to within a factor of a few.
Reduction EdgeSolver::descend(View<double> x, double scale, double accuracy, bool afar) {
  edges_.scale() = scale;
  information_.clear();
  Evaluation state = evaluate(x, 1, gradient_);
  require(std::isfinite(state.energy),
          "the likelihood is not finite where the search starts. Check the bias or link");
  edges_.linearize(posterior_.latent(), afar ? EdgeTerm::Dual::kZero : EdgeTerm::Dual::kExact);
  Reduction total{.outcome = Outcome::kIterationLimit, .gain = HUGE_VAL};
  while (total.iterations < problem_.max_iterations) {
    const double parameters = kLeastParameters + edges_.add_gradient(posterior_.latent(), {});
    const double goal = std::max(accuracy * accuracy * parameters / 2, state.rounding);
    const size_t most = std::min(kLongestStep, problem_.max_iterations - total.iterations);
    const Reduction step = solver_.descend(kForcing, {goal, most});
    total.iterations += step.iterations + 1;
    const double earlier = state.energy;
    const double share = search_line(x, state);
    const double last =
        std::exchange(total.gain, std::max(earlier - state.energy, share * step.gain));
    if (total.gain <= goal && last <= kLastGain * goal) {
      total.outcome =
          share > 0 || step.gain <= goal ? Outcome::kConverged : Outcome::kRoundingLimit;
      break;
    }
    edges_.linearize(posterior_.latent(), EdgeTerm::Dual::kStepped);
  }
  return total;
}

double EdgeSolver::linearize(ConstView<double> x, double scale) {
  if (std::exchange(edges_.scale(), scale) != scale) information_.clear();
  prepared_ = false;
  ++products_;
  if (imbalance_.empty()) imbalance_ = Buffer(size());
  const double energy = posterior_.evaluate_with(x, {.fisher = true}, imbalance_).energy;
  return 2 * (energy - edges_.add_gradient(posterior_.latent(), {})) - dot(team_, x, x);
}

Reduction EdgeSolver::solve(ConstView<double> target, View<double> x, double gain) {
  const View<double> gradient = gradient_;
  if (std::ranges::any_of(x, [](double each) { return each != 0; })) {
    apply_curvature(x, gradient);
  } else {
    fill(team_, gradient, 0);
  }
  add_scaled(team_, -1, target, gradient);
  const Reduction report = solver_.descend(kLinearForcing, {gain, problem_.max_iterations});
  add_scaled(team_, 1, solver_.solution(), x);
  return report;
}

// Of the data alone.
Buffer EdgeSolver::score(std::uint64_t number) {
  Buffer target(size());
  fill(team_, target, 0);
  posterior_.add_score(problem_.seed, number, target);
  return target;
}

// The score s has the covariance M of the data's curvature, so sᵀ H⁻¹ s estimates tr M H⁻¹. The
// form 2 sᵀ x − xᵀ H x has only the square of the solution's error.
double EdgeSolver::probe(View<double> x, double gain) {
  const Buffer target = score(kFreedomDraw);
  solve(target, x, gain);
  return std::max(2 * dot(team_, target, x) - apply_curvature(x, gradient_).curvature, 0.0);
}

Reduction EdgeSolver::draw(std::uint64_t number, View<double> x, double gain) {
  Buffer target = score(number);
  add_scaled(team_, 1, problem_.excitation(number), target);
  fill(team_, field_, 0);
  edges_.add_score({problem_.seed, Purpose::kMockSignal, number, 1}, {}, field_);
  add_whitened(field_, target);
  return solve(target, x, gain);
}

// No edge shrinks the field's level, so that needs all of the noise. `score` is destroyed.
void EdgeSolver::add_level_noise(double share, View<double> score, View<double> target) {
  const auto sum = [&](ConstView<double> values) {
    return sum_each_index(team_, size(), [=](size_t i) { return values[i]; });
  };
  const double pull = sum(score);
  fill(team_, score, 1);
  apply_curvature(score, gradient_);
  add_scaled(team_, share * pull / sum(gradient_), gradient_, target);
}

Reduction EdgeSolver::draw_error(std::uint64_t number, double share, View<double> x, double gain) {
  Buffer target = problem_.excitation(number);
  Buffer unseen = score(number);
  add_scaled(team_, flat_ ? share : 1, unseen, target);
  if (flat_) add_level_noise(1 - share, unseen, target);
  write_coverage(unseen);
  const double least = kUnseen / static_cast<double>(size()) *
                       sum_each_index(team_, size(), [&](size_t i) { return unseen[i]; });
  for_each_index(team_, size(), [=, each = unseen.data(), own = posterior_.weights()](size_t i) {
    each[i] = each[i] > least || own[i] > 0 ? 0 : 1;
  });
  to_lattice(unseen);
  fill(team_, field_, 0);
  edges_.add_gradient(posterior_.latent(), field_);
  const double factor = number % 2 == 0 ? kShrinkageShare : -kShrinkageShare;
  for_each_index(team_, size(), [=, pull = field_.data()](size_t i) { pull[i] *= factor; });
  add_scaled(team_, -factor, imbalance_, target);  // so that the data's own pull counts
  edges_.add_score({problem_.seed, Purpose::kMockSignal, number, 1}, unseen, field_);
  add_whitened(field_, target);
  return solve(target, x, gain);
}

}  // namespace fieldwright
