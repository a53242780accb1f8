#include "estimation/bridge.hpp"

#include <algorithm>
#include <cmath>
#include <numbers>
#include <utility>

#include "base/random.hpp"
#include "base/vectors.hpp"
#include "solvers/operator_root.hpp"

namespace fieldwright {

namespace {

constexpr size_t kLanczosSteps = 256;

// The root doubles the passes of a leap, and so must cut the condition number by more than four.
constexpr double kWorthOfRoot = 4;

// Longer paths would serve only the slowest modes, on which Δ seldom depends.
constexpr double kMostLeaps = 96;

// One move in eight has leaps of a quarter the length, which get away from a steep wall.
constexpr double kShortShare = 0.125;
constexpr double kShortStep = 0.25;

constexpr double kDrawError = 1e-2;  // the norm of a draw's error, in posterior deviations
constexpr size_t kDrawIterations = 50000;

}  // namespace

Bridge::Bridge(Posterior& gaussian, Posterior& exact, ConstView<double> centre, std::uint64_t seed)
    : gaussian_(gaussian),
      exact_(exact),
      centre_(centre),
      team_(exact.model().team()),
      seed_(seed),
      position_(centre.size()),
      proposal_(centre.size()),
      momentum_(centre.size()),
      offset_(centre.size()),
      image_(centre.size()),
      gradient_(centre.size()),
      solver_(*this, team_) {
  least_energy_ = exact.energy(centre, gradient_, true);
  choose_variables();
}

void Bridge::choose_variables() {
  const auto product = [this](ConstView<double> z, View<double> image) { apply(z, image); };
  const double plain = estimate_eigenvalue_range(product, size(), kLanczosSteps, team_).highest;
  rooted_ = true;
  const EigenvalueRange range = estimate_eigenvalue_range(product, size(), kLanczosSteps, team_);
  const double lowest = range.resolved ? 2 * range.lowest : range.lowest;  // less the safety margin
  rooted_ = lowest > 0 && kWorthOfRoot * range.highest < plain * lowest;
  slowest_ = rooted_ ? std::sqrt(lowest) : 1;
  fastest_ = std::sqrt(rooted_ ? range.highest : plain);
}

double Bridge::stable_step() const { return 1 / std::max(fastest_, 1.0); }

void Bridge::to_offset(ConstView<double> z) {
  if (rooted_) return gaussian_.apply_root(z, offset_, false);
  copy(team_, z, offset_);
}

Product Bridge::apply(ConstView<double> direction, View<double> product) {
  to_offset(direction);
  const Product found = gaussian_.apply_curvature(offset_, product);
  if (rooted_) gaussian_.apply_root(product, product, true);
  ++products_;
  return found;
}

// Its covariance is the curvature, so that of the solution is the inverse.
double Bridge::right_hand_side(View<double> b) {
  RandomStream{seed_, Purpose::kMockSignal, draws_}.normal(team_, b);
  gaussian_.add_score(seed_, draws_, b);
  if (rooted_) gaussian_.apply_root(b, b, true);
  return 0;
}

double Bridge::evaluate(ConstView<double> z, View<double> residual) {
  right_hand_side(residual);
  apply(z, image_);
  add_scaled(team_, -1, image_, residual);
  return std::sqrt(dot(team_, z, z));
}

bool Bridge::restart() {
  ++draws_;
  const Reduction solve = solver_.reduce(kDrawError * slowest_, kDrawIterations, false);
  copy(team_, solver_.solution(), position_);
  now_ = find_force(position_, 0, true);
  return solve.outcome == Outcome::kConverged;
}

// Leaves the energy's gradient in z in `gradient_`.
Bridge::Energies Bridge::find_force(ConstView<double> z, double beta, bool with_energy) {
  to_offset(z);
  const double gaussian = gaussian_.apply_curvature(offset_, image_).curvature / 2;
  add_scaled(team_, 1, centre_, offset_);
  const double energy = exact_.energy(offset_, gradient_, with_energy);
  for_each_index(team_, size(), [=, sum = gradient_.data(), own = image_.data()](size_t i) {
    sum[i] = own[i] + beta * (sum[i] - own[i]);
  });
  if (rooted_) gaussian_.apply_root(gradient_, gradient_, true);
  ++products_;
  return {gaussian, energy - least_energy_ - gaussian};
}

// ½ |z|² is integrated exactly, by a rotation (Shahbaba et al. 2014).
void Bridge::leap(double kick, double angle) {
  const double cosine = std::cos(angle);
  const double sine = std::sin(angle);
  const View<double> z = proposal_;
  const View<double> p = momentum_;
  for_each_index(team_, size(), [=, gradient = gradient_.data()](size_t i) {
    const double speed = p[i] + kick * (z[i] - gradient[i]);
    const double place = z[i];
    z[i] = place * cosine + speed * sine;
    p[i] = speed * cosine - place * sine;
  });
}

double Bridge::move(double beta, double step) {
  ++moves_;
  RandomStream{seed_, Purpose::kMomentum, moves_}.normal(team_, momentum_);
  const auto chances = RandomStream{seed_, Purpose::kChoice, moves_}.uniform(0);
  const double duration = std::numbers::pi / 2 / slowest_ * (0.75 + 0.5 * chances[0]);
  step *= 0.7 + 0.4 * chances[1];
  const auto leaps = static_cast<size_t>(std::min(std::ceil(duration / step), kMostLeaps));
  step = std::min(step, duration / static_cast<double>(leaps));
  if (chances[2] < kShortShare) step *= kShortStep;

  const auto total = [&](const Energies& at) {
    return at.gaussian + beta * at.excess + dot(team_, momentum_, momentum_) / 2;
  };
  const double before = total(now_);
  copy(team_, position_, proposal_);
  Energies there = find_force(proposal_, beta, false);
  for (size_t done = 0; done < leaps && std::isfinite(there.gaussian); ++done) {
    leap(done == 0 ? step / 2 : step, step);
    there = find_force(proposal_, beta, done + 1 == leaps);
  }
  leap(step / 2, 0);
  const double rise = total(there) - before;
  const double chance = std::isfinite(rise) ? std::min(std::exp(-rise), 1.0) : 0;
  if (chances[3] < chance) {
    std::swap(position_, proposal_);
    now_ = there;
  }
  return chance;
}

}  // namespace fieldwright
