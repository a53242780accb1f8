#include "estimation/log_power_prior.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "base/errors.hpp"
#include "spaces/grid.hpp"

namespace fieldwright {

namespace {

constexpr double kWall = 100;
constexpr double kLinkedTiltStd = 1;

// The tilt beyond an interferometer's longest baseline. Power there would break the image into
// specks, which take up the errors of calibration.
constexpr double kUnresolvedTilt = -2;
constexpr double kUnresolvedTiltStd = 0.2;

double axis_count(const Space& space) {
  const auto* grid = dynamic_cast<const Grid*>(&space);
  if (grid == nullptr) return 2;
  return static_cast<double>(std::ranges::count_if(grid->shape(), [](size_t n) { return n > 1; }));
}

Values checked_deviations(const LogPowerPrior::Smoothness& smoothness, const Values& k) {
  Values deviations = smoothness(k);
  require(deviations.size() == k.size() &&
              std::ranges::all_of(deviations, [](double each) { return each > 0; }),
          "smoothness must be positive: it is how much the spectrum's slope may change over an "
          "e-fold of k. For no such prior, give None.");
  return deviations;
}

}  // namespace

// L is that of Eq. B8. The zero mode takes no part.
LogPowerPrior::LogPowerPrior(const Bands& bands, const Smoothness& smoothness, int derivative,
                             Values alpha, Values q)
    : stiffness_(bands.size() * bands.size(), 0.0), alpha_(std::move(alpha)), q_(std::move(q)) {
  const size_t count = bands.size();
  if (alpha_.empty()) alpha_.assign(count, 1);
  if (q_.empty()) q_.assign(count, 0);
  require(alpha_.size() == count && q_.size() == count, "each band needs one alpha and one q");
  for (size_t band = 0; band < count; ++band) {
    require(std::isfinite(alpha_[band] + q_[band]) && alpha_[band] >= 1 && q_[band] >= 0,
            "The prior needs alpha ≥ 1 and q ≥ 0, finite at every k and at k = 0.");
  }
  require(derivative == 1 || derivative == 2, "derivative is 1 or 2.");
  if (!smoothness) return;
  const auto order = static_cast<size_t>(derivative);
  std::vector<size_t> firsts;  // of each row's bands
  for (size_t component = 0; component < bands.space().components(); ++component) {
    const auto [first, end] = bands.of_component(component);
    for (size_t band = first; band + order < end; ++band) firsts.push_back(band);
  }
  if (firsts.empty()) {
    checked_deviations(smoothness, {bands.k().begin() + 1, bands.k().end()});
    return;
  }
  const auto log_k = [&](size_t band) { return std::log(bands.k()[band]); };
  const auto width = [&](size_t band) { return log_k(band + 1) - log_k(band); };
  Values places;
  places.reserve(firsts.size());
  for (const size_t band : firsts)
    places.push_back(std::exp(order == 1 ? log_k(band) + width(band) / 2 : log_k(band + 1)));
  const Values deviations = checked_deviations(smoothness, places);
  for (const size_t band : firsts) {
    Values row(count, 0.0);
    const double span = order == 1 ? width(band) : (width(band) + width(band + 1)) / 2;
    const double scale = std::sqrt(span) / deviations[centre_.size()];
    const auto add_slope = [&](size_t from, double factor) {
      row[from] -= factor / width(from);
      row[from + 1] += factor / width(from);
    };
    add_slope(band, order == 1 ? scale : -scale / span);
    if (order == 2) add_slope(band + 1, scale / span);
    add_row(row, 0);
  }
}

void LogPowerPrior::add_row(ConstView<double> row, double centre) {
  root_.insert(root_.end(), row.begin(), row.end());
  centre_.push_back(centre);
  for (size_t i = 0; i < size(); ++i) {
    for (size_t j = 0; row[i] != 0 && j < size(); ++j)
      stiffness_[i * size() + j] += row[i] * row[j];
  }
}

// The slope is the mean one from the resolution on, or else that over the last two bands.
void LogPowerPrior::hold_small_scales(const Bands& bands, double resolution) {
  if (centre_.empty()) return;
  const Values& k = bands.k();
  const bool unresolved = resolution < k.back() / 2;
  const double slope = (unresolved ? kUnresolvedTilt : kLinkedTilt) - axis_count(bands.space());
  const double deviation = unresolved ? kUnresolvedTiltStd : kLinkedTiltStd;
  const auto beyond = static_cast<size_t>(std::ranges::lower_bound(k, resolution) - k.begin());
  const size_t first = unresolved ? std::clamp<size_t>(beyond, 1, size() - 2) : size() - 2;
  Values row(size(), 0.0);
  row.back() = 1 / (std::log(k.back() / k[first]) * deviation);
  row[first] = -row.back();
  add_row(row, slope / deviation);
}

void LogPowerPrior::limit_scatter(const Bands& bands, double scatter) {
  if (std::isinf(scatter) || size() == 1) return;
  const Space& space = bands.space();
  const double volume = space.cell_volume() * static_cast<double>(space.whole_size());
  log_shares_.assign(size(), -HUGE_VAL);
  for (size_t band = 1; band < size(); ++band)
    log_shares_[band] = std::log(bands.modes()[band] / (volume * scatter * scatter));
}

double LogPowerPrior::overshoot(ConstView<double> log_power) const {
  if (log_shares_.empty()) return 0;
  Values logarithms = log_shares_;
  for (size_t band = 0; band < size(); ++band) logarithms[band] += log_power[band];
  return std::max(log_sum(logarithms), 0.0);
}

// The gradient of the overshoot.
Values LogPowerPrior::variance_shares(ConstView<double> log_power, double past) const {
  Values shares(size(), 0.0);
  for (size_t band = 0; past > 0 && band < size(); ++band)
    shares[band] = std::exp(log_power[band] + log_shares_[band] - past);
  return shares;
}

Values LogPowerPrior::bends(ConstView<double> log_power) const {
  Values products(centre_.size());
  for (size_t row = 0; row < products.size(); ++row) {
    products[row] = sum_range(0, size(), [=, factors = &root_[row * size()]](size_t i) {
      return factors[i] * log_power[i];
    });
  }
  return products;
}

double LogPowerPrior::cut_off(size_t band, double log_power) const {
  return q_[band] > 0 ? q_[band] * std::exp(std::min(-log_power, 600.0)) : 0;
}

double LogPowerPrior::rise(ConstView<double> log_power, ConstView<double> step) const {
  const Values present = bends(log_power);
  const Values added = bends(step);
  double sum = 0;
  for (size_t row = 0; row < added.size(); ++row)
    sum += added[row] * (present[row] - centre_[row] + added[row] / 2);
  Values moved(size());
  for (size_t band = 0; band < size(); ++band) {
    moved[band] = log_power[band] + step[band];
    sum += (alpha_[band] - 1) * step[band] +
           cut_off(band, log_power[band]) * std::expm1(std::min(-step[band], 100.0));
  }
  return sum + kWall * (std::pow(overshoot(moved), 2) - std::pow(overshoot(log_power), 2)) / 2;
}

Values LogPowerPrior::gradient(ConstView<double> log_power) const {
  const double past = overshoot(log_power);
  Values result = variance_shares(log_power, past);
  for (size_t band = 0; band < size(); ++band)
    result[band] = kWall * past * result[band] + alpha_[band] - 1 - cut_off(band, log_power[band]);
  const Values present = bends(log_power);
  for (size_t row = 0; row < present.size(); ++row) {
    for (size_t band = 0; band < size(); ++band)
      result[band] += root_[row * size() + band] * (present[row] - centre_[row]);
  }
  return result;
}

Values LogPowerPrior::hessian(ConstView<double> log_power) const {
  const double past = overshoot(log_power);
  const Values shares = variance_shares(log_power, past);
  Values matrix = stiffness_;
  for (size_t i = 0; i < size(); ++i) {
    for (size_t j = 0; past > 0 && j < size(); ++j)
      matrix[i * size() + j] += kWall * (1 - past) * shares[i] * shares[j];
    matrix[i * (size() + 1)] += kWall * past * shares[i] + cut_off(i, log_power[i]);
  }
  return matrix;
}

}  // namespace fieldwright
