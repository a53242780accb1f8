#include "linear/sphere_preconditioner.hpp"

#include <Eigen/Cholesky>
#include <algorithm>
#include <array>
#include <cmath>
#include <utility>

#include "base/vectors.hpp"
#include "linear/sphere_scales.hpp"
#include "spaces/spectra.hpp"

namespace fieldwright {

namespace {

constexpr size_t kLeastDegree = 16;

// Below this ratio of the largest to the least precision of a blob, the diagonal is faster. Above
// the second, rounding in the smoothed weights would pass for data.
constexpr double kLeastSpread = 200;
constexpr double kLargestSpread = 1e16;

// Each long wave that the blobs have and the prior lacks costs iterations.
constexpr double kLackingFactor = 8;
constexpr size_t kMostLackingModes = 32;

constexpr double kUniformFactor = 2;
constexpr double kLeastScaleSignal = 0.5;  // c w̄
constexpr double kUnevenWeight = 2.5;      // the largest weight over the typical one
constexpr double kUnevenBeta = 2;

// The beam's gain for each ℓ: of several observations, the strongest.
Gains strongest_gains(ConstView<SkyMap> maps) {
  Gains gains = maps[0].beam[0];
  for (const SkyMap& map : maps) {
    for (size_t l = 0; l < gains.size(); ++l) {
      if (std::abs(map.beam[0][l]) > std::abs(gains[l])) gains[l] = map.beam[0][l];
    }
  }
  return gains;
}

std::vector<double> squares_of(ConstView<double> roots) {
  std::vector<double> squares(roots.size());
  std::ranges::transform(roots, squares.begin(), [](double root) { return root * root; });
  return squares;
}

// A map's sums with the harmonics up to twice a filter's last ℓ, from which it can be smoothed by
// the square of that filter's kernel.
class Smoother {
 public:
  Smoother(size_t nside, size_t lmax, ConstView<double> map, const Team& team)
      : sphere_(nside, 2 * lmax, true), modes_(sphere_.mode_count()) {
    sphere_.make_transform(team)->adjoint(map, modes_);
  }

  Buffer sample(const GaussMap& grid, ConstView<double> filter) const {
    std::vector<double> gains = squared_kernel(filter);
    for (double& gain : gains) gain *= std::sqrt(sphere_.cell_volume());
    return grid.sample(sphere_, gains, modes_);
  }

 private:
  Sphere sphere_;
  Buffer modes_;
};

}  // namespace

// W of all observations together.
struct SpherePreconditioner::Weights {
  Weights(ConstView<SkyMap> observations, const Team& team)
      : map(observations[0].root_weight.size()) {
    fill(team, map, 0);
    for (const SkyMap& observation : observations) {
      for_each_index(team, map.size(), [&, roots = observation.root_weight](size_t i) {
        map[i] += roots[i] * roots[i];
      });
    }
    const double observed =
        sum_each_index(team, map.size(), [&](size_t i) { return map[i] > 0 ? 1 : 0; });
    const double logs = sum_each_index(team, map.size(),
                                       [&](size_t i) { return map[i] > 0 ? std::log(map[i]) : 0; });
    typical = std::exp(logs / observed);
    const auto extremes = std::ranges::minmax(map);
    least = extremes.min;
    largest = extremes.max;
  }

  Buffer map;
  double typical;  // w̄, the geometric mean over the observed pixels
  double least;
  double largest;
};

std::unique_ptr<SpherePreconditioner> SpherePreconditioner::make(
    const Space& space, ConstView<double> amplitudes, ConstView<WhitenedData> observations,
    const Team& team) {
  const auto* whole = dynamic_cast<const Sphere*>(&space);
  if (whole == nullptr || whole->lmax() < kLeastDegree || whole->has_spin(0) ||
      !std::ranges::all_of(observations, &WhitenedData::is_in_cells)) {
    return nullptr;
  }
  const std::vector<SkyMap> maps = sky_maps(*whole, observations, 0, team);
  if (maps.empty()) return nullptr;
  const Sphere& sphere = whole->scalar();
  std::vector<double> roots = strongest_gains(maps);  // of T, with a sign
  for (size_t l = 0; l < roots.size(); ++l) roots[l] *= amplitudes[l];
  const Weights weights(maps, team);
  const double strongest = std::ranges::max(squares_of(roots));
  const double spread = (1 + weights.largest * strongest) / (1 + weights.least * strongest);
  if (!(spread >= kLeastSpread && weights.largest * strongest <= kLargestSpread)) return nullptr;

  // The sum is built as if ℓ = 0 and 1 had the variance of ℓ = 2, where they have far less.
  std::vector<double> shares(2, 1.0);
  for (size_t l = 0; l < shares.size(); ++l) {
    if (2 * roots[l] * roots[l] >= roots[2] * roots[2]) continue;
    shares[l] = std::pow(roots[l] / roots[2], 2);
    roots[l] = std::copysign(roots[2], roots[l]);
  }
  std::unique_ptr<SpherePreconditioner> made(new SpherePreconditioner(sphere, team));
  if (!made->add_scales(roots, weights)) return nullptr;
  made->least_eigenvalue_ = 1 / (1 + weights.typical * strongest);
  if (weights.largest > kUnevenWeight * weights.typical) {
    made->add_uneven_noise(roots, weights);
  } else {
    made->diagonal_ = make_table(sphere, team, [&](size_t l) {
      return kUniformFactor / (1 + weights.typical * roots[l] * roots[l]);
    });
    made->least_eigenvalue_ *= kUniformFactor;
  }
  made->add_weak_modes(shares);
  return made;
}

// Returns false if blobs do not suit the spectrum, or the mask is too fine to hide one of any size.
bool SpherePreconditioner::add_scales(ConstView<double> roots, const Weights& weights) {
  const std::vector<double> spectrum = squares_of(roots);
  const std::vector<Scale> scales = fit_scales(spectrum, weights.typical);
  std::vector<double> model(scales.front().filter.size(), 0.0);
  for (const auto& [filter, variance] : scales) {
    for (size_t l = 0; l < filter.size(); ++l) model[l] += variance * filter[l] * filter[l];
  }
  size_t lacking = 0;
  const double peak = std::ranges::max(spectrum);
  for (size_t l = 0; l < model.size() && spectrum[l] < peak; ++l) {
    if (kLackingFactor * spectrum[l] < model[l]) lacking += 2 * l + 1;
  }
  if (lacking > kMostLackingModes) return false;
  const Smoother smoother(sphere_.nside(), model.size() - 1, weights.map, team_);
  double spread = weights.largest / weights.typical;
  double total = 0;  // of the variances so far
  for (const Scale& scale : scales) {
    const double finer = std::exchange(total, total + scale.variance);
    if (scale.variance * weights.largest < kLeastScaleSignal) continue;
    // F / T^½, but no mode gets more than twice its prior variance.
    std::vector<double> gains = scale.filter;
    for (size_t l = 0; l < gains.size(); ++l) {
      gains[l] /= std::copysign(std::sqrt(std::max(spectrum[l], model[l] / 2)), roots[l]);
    }
    GaussMap& map = maps_.emplace_back(sphere_, gains, team_);
    Buffer values = smoother.sample(map, scale.filter);
    const double least = std::max(std::ranges::min(values), 0.0);
    spread = std::max(spread, (1 + weights.largest * total) / (1 + least * total));
    // What this scale adds to t / (1 + t w), the variance left to the scales so far.
    for_each_index(team_, values.size(), [&](size_t i) {
      const double weight = std::max(values[i], 0.0);
      values[i] = scale.variance / ((1 + total * weight) * (1 + finer * weight));
    });
    map.set_map(std::move(values));
  }
  return spread >= kLeastSpread;
}

// The first term is scaled from place to place, by the weight of the heavier pixels nearby.
void SpherePreconditioner::add_uneven_noise(ConstView<double> roots, const Weights& weights) {
  const size_t lmax = sphere_.lmax();
  std::vector<double> gains(lmax + 1);
  size_t last = 0;
  for (size_t l = 0; l <= lmax; ++l) {
    const double signal = weights.typical * roots[l] * roots[l];
    gains[l] = std::copysign(std::sqrt(kUniformFactor / (1 + signal)), roots[l]);
    if (signal > 1) last = l;
  }
  const double variance = roots[3 * last / 4] * roots[3 * last / 4];
  GaussMap& map = maps_.emplace_back(sphere_, gains, team_);
  const std::vector<double> filter = kaiser_filter(lmax, kUnevenBeta);
  const auto smoothed = [&](ConstView<double> pixels) {
    return Smoother(sphere_.nside(), lmax, pixels, team_).sample(map, filter);
  };
  const Buffer means = smoothed(weights.map);
  Buffer values = smoothed(squares_of(weights.map));
  for_each_index(team_, values.size(), [&](size_t i) {
    const double heavy = means[i] > 0 ? values[i] / means[i] : weights.typical;
    values[i] =
        (1 + weights.typical * variance) / (1 + std::clamp(heavy, 0.0, weights.largest) * variance);
  });
  least_eigenvalue_ *= kUniformFactor * std::ranges::min(values);
  map.set_map(std::move(values));
}

// With the share ρ of its variance, a mode's precision is higher by 1 / R = 1 / ρ − 1. Woodbury's
// formula adds that to the inverse of the sum, whose block on these modes is K.
void SpherePreconditioner::add_weak_modes(ConstView<double> shares) {
  const size_t dipoles = sphere_.runs()[1].first_mode;
  for (const size_t index : {size_t{0}, size_t{1}, dipoles, dipoles + 1}) {
    const double share = shares[std::min<size_t>(index, 1)];
    if (share < 1) weak_modes_.push_back({index, share, Buffer(sphere_.mode_count())});
  }
  if (weak_modes_.empty()) return;
  strong_part_ = Buffer(sphere_.mode_count());
  const auto count = static_cast<Eigen::Index>(weak_modes_.size());
  Eigen::MatrixXd block(count, count);
  Eigen::Index column = 0;
  for (WeakMode& mode : weak_modes_) {
    fill(team_, strong_part_, 0);
    strong_part_[mode.index] = 1;
    apply_sum(strong_part_, mode.column);
    Eigen::Index row = 0;
    for (const WeakMode& other : weak_modes_) block(row++, column) = mode.column[other.index];
    block(column, column) += mode.share / (1 - mode.share);
    ++column;
  }
  const Eigen::MatrixXd inverse = block.ldlt().solve(Eigen::MatrixXd::Identity(count, count));
  weak_inverse_.assign(inverse.data(), inverse.data() + inverse.size());
  least_eigenvalue_ = std::min(least_eigenvalue_, 1.0);
}

void SpherePreconditioner::apply_sum(ConstView<double> residual, View<double> result) {
  if (diagonal_.empty()) {
    fill(team_, result, 0);
  } else {
    scale_modes(sphere_, team_, diagonal_, residual, result);
  }
  for (GaussMap& map : maps_) map.add_product(residual, result);
}

// Arranged so that no step divides by ρ, which is often zero.
void SpherePreconditioner::apply(ConstView<double> residual, View<double> result) {
  if (weak_modes_.empty()) {
    apply_sum(residual, result);
    return;
  }
  const auto coupling = [](const WeakMode& mode) {
    return std::sqrt(mode.share) / (1 - mode.share);
  };
  copy(team_, residual, strong_part_);
  for (const WeakMode& mode : weak_modes_) strong_part_[mode.index] = 0;
  apply_sum(strong_part_, result);
  const size_t count = weak_modes_.size();
  std::array<double, 4> amounts{};
  for (size_t j = 0; j < count; ++j) {
    const WeakMode& mode = weak_modes_[j];
    const double excess = coupling(mode) * residual[mode.index] - result[mode.index];
    for (size_t i = 0; i < count; ++i) amounts[i] += weak_inverse_[i * count + j] * excess;
  }
  for (size_t i = 0; i < count; ++i) add_scaled(team_, amounts[i], weak_modes_[i].column, result);
  for (size_t i = 0; i < count; ++i) {
    const WeakMode& mode = weak_modes_[i];
    result[mode.index] = residual[mode.index] / (1 - mode.share) - coupling(mode) * amounts[i];
  }
}

}  // namespace fieldwright
