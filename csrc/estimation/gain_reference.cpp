#include "estimation/gain_reference.hpp"

#include <algorithm>
#include <array>
#include <cmath>

#include "base/vectors.hpp"
#include "estimation/gain_stages.hpp"
#include "model/gain_solver.hpp"
#include "posterior/maximum.hpp"
#include "spaces/grid.hpp"

namespace fieldwright {

namespace {

// A rough image is log-normal about a Gaussian that is this much wider than the beam, and has this
// share of its flux spread evenly. On the EHT's M87*, 1.3 to 2 beams led to the ring.
constexpr double kWidthInBeams = 1.3;
constexpr double kEvenShare = 0.02;
constexpr double kLogScatter = 1.5;

// Of each visibility, what counts as noise in the stages of a rough image.
constexpr std::array kRoughShares{0.2, 0.05};
constexpr DescentOptions kRoughEffort{1, 300};

// Phases that are off by σ at each station leave a correlation of exp(−σ²) with the sky. Above the
// first, which is 30°, the data serve as they are. They also do if an image that starts from them
// leaves the second, or if it explains the third share of their power more than a compact one.
constexpr double kCoherent = 0.75;
constexpr double kCalibrated = 0.95;
constexpr double kUnexplainedShare = 0.01;

struct RoughImage {
  Values model;       // its visibilities
  Values calibrated;  // the data over its gains
  double energy;      // of the data and the gains
};

// The most probable image under a fixed, smooth prior.
class RoughImager {
 public:
  RoughImager(const Grid& grid, const Observation& observation, const StationLayout& layout,
              const Team& team)
      : grid_(grid), layout_(layout), team_(team), data_(observation.size(), 0.0) {
    plain_.noise = make_noise("gaussian");
    plain_.values = observation.values;
    plain_.scales = observation.scales;
    plain_.instrument = observation.instrument;
    plain_.summary = observation.summary;
    for_observed(plain_, [&](size_t place, double value, double) { data_[place] = value; });
    find_beam();
  }

  // The peak of the data's cross-correlation with an image, over that of the calibrated data.
  double coherence(const RoughImage& image) const {
    return std::ranges::max(correlation(data_, image.model)) /
           std::ranges::max(correlation(image.calibrated, image.model));
  }

  // The energy of an empty sky, in the last stage.
  double power() const {
    const Values variances = widened_variances(plain_, layout_, kRoughShares.back());
    return sum_range(0, data_.size(), [&](size_t i) {
      return variances[i] > 0 ? data_[i] * data_[i] / variances[i] / 2 : 0;
    });
  }

  // From a compact source, or else from an even sky and the data's own phases.
  RoughImage image(bool compact) const {
    const StationGains gains(*plain_.instrument, layout_,
                             compact ? Values(data_.size(), 0.0) : data_);
    const Values mean = prior_mean(compact ? kEvenShare : 1);
    Values modes(grid_.mode_count(), 0.0);
    Observation stage = plain_;
    Values variances;
    Values sky;
    const auto descend = [&](double share) {
      stage.scales = variances = widened_variances(plain_, layout_, share);
      Model model(Prior(grid_, {}, 0, team_), find_link("exp"), Field::kValue, {stage}, team_);
      model.prior().set_mean(mean);
      Likelihood likelihood(model);
      Posterior posterior(model, likelihood, Posterior::ModeOrder::kOfSpace);
      const Values power = prior_power();
      posterior.set_spectrum(power, Values(power.size(), 0.0));
      Maximum maximum(posterior);
      maximum.move_to(modes);
      maximum.descend(kRoughEffort);
      std::ranges::copy(maximum.point(), modes.begin());
      sky.assign(posterior.latent().begin(), posterior.latent().end());
      model.to_linked(sky);
    };
    if (!compact) descend(kFirstNoiseShare);
    stage.instrument = &gains;
    for (const double share : kRoughShares) descend(share);
    RoughImage found{Values(data_.size()), data_, 0};
    gains.apply(team_, sky, found.model);
    GainSolver solver(stage, team_);
    GainFit fit;
    solver.solve(found.model, fit);
    found.energy = fit.energy();
    for (double& each : fit.unknowns) each = -each;
    solver.apply_gains(fit.unknowns, found.calibrated);
    return found;
  }

 private:
  Values correlation(ConstView<double> first, ConstView<double> second) const {
    const Values variances = widened_variances(plain_, layout_, kFirstNoiseShare);
    Values products(data_.size(), 0.0);
    for (size_t i = 0; 2 * i < products.size(); ++i) {
      const double variance = variances[2 * i] + variances[2 * i + 1];
      if (!(variance > 0) || layout_.stations[2 * i] < 0) continue;
      const Complex product = times(pair_at(first, i), std::conj(pair_at(second, i))) / variance;
      products[2 * i] = product.real();
      products[2 * i + 1] = product.imag();
    }
    Values image(grid_.field_size());
    plain_.instrument->apply_adjoint(team_, products, image);
    return image;
  }

  // The data's autocorrelation peaks at the phase centre, and its bend there gives the resolution.
  void find_beam() {
    const Values beam = correlation(data_, data_);
    centre_ = static_cast<size_t>(std::ranges::max_element(beam) - beam.begin());
    const size_t cells = beam.size();
    double bend = 0;
    for (const size_t step : {size_t{1}, grid_.row_length()})
      bend += 2 - (beam[(centre_ + step) % cells] + beam[(centre_ + cells - step) % cells]) /
                      beam[centre_];
    const double widest = std::max(std::sqrt(static_cast<double>(cells)) / 6, 1.0);
    width_ = bend > 0 ? std::clamp(kWidthInBeams * std::sqrt(2 / bend), 1.0, widest) : widest;
  }

  // As bright as makes its strongest visibility that of the data.
  Values prior_mean(double even_share) const {
    const size_t length = grid_.row_length();
    const auto distance = [](size_t a, size_t b) {
      return static_cast<double>(a > b ? a - b : b - a);
    };
    Values sky(grid_.field_size());
    for (size_t cell = 0; cell < sky.size(); ++cell) {
      const double radius = std::hypot(distance(cell / length, centre_ / length),
                                       distance(cell % length, centre_ % length));
      sky[cell] = std::exp(-radius * radius / (2 * width_ * width_));
    }
    Values model(data_.size());
    plain_.instrument->apply(team_, sky, model);
    const auto size = [](double x) { return std::abs(x); };
    Values amplitudes = visibility_amplitudes(plain_);
    const auto high = amplitudes.end() - 1 - static_cast<std::ptrdiff_t>(amplitudes.size() / 50);
    std::ranges::nth_element(amplitudes, high);
    const double factor = std::max(*high / size(std::ranges::max(model, {}, size)), 1e-300);
    const double even = even_share * total(sky) / static_cast<double>(sky.size());
    for (double& each : sky) each = std::log(factor * ((1 - even_share) * each + even));
    return sky;
  }

  // It falls as k⁻³ within that Gaussian's width.
  Values prior_power() const {
    const double length = width_ * std::sqrt(grid_.cell_volume());
    Values power(grid_.wavenumbers().begin(), grid_.wavenumbers().end());
    double variance = 0;
    for (size_t shell = 0; shell < power.size(); ++shell) {
      power[shell] = std::pow(1 + std::pow(power[shell] * length, 2), -1.5);
      variance += power[shell] * grid_.multiplicities()[shell];
    }
    variance /= grid_.cell_volume() * static_cast<double>(grid_.field_size());
    for (double& each : power) each *= kLogScatter * kLogScatter / variance;
    return power;
  }

  const Grid& grid_;
  const StationLayout& layout_;
  Team team_;
  Observation plain_;
  Values data_;  // zero where nothing is observed
  size_t centre_ = 0;
  double width_ = 1;  // of the Gaussian, in cells
};

}  // namespace

GainReference gain_reference(const Space& space, const Link& link, const Observation& observation,
                             const StationLayout& layout, const Team& team) {
  GainReference found{{observation.values.begin(), observation.values.end()}};
  const StationGains checked(*observation.instrument, layout, found.visibilities);
  const auto* grid = dynamic_cast<const Grid*>(&space);
  if (grid == nullptr || &link == &find_link("identity") || observation.summary.observed == 0)
    return found;
  const RoughImager imager(*grid, observation, layout, team);
  if (!(imager.power() > 0)) return found;
  const RoughImage compact = imager.image(true);
  if (!(imager.coherence(compact) < kCoherent)) return found;
  const RoughImage given = imager.image(false);
  const double unexplained = (compact.energy - given.energy) / (imager.power() - given.energy);
  found.recentred = imager.coherence(given) < kCalibrated && unexplained < kUnexplainedShare;
  if (!found.recentred) return found;
  for_observed(observation, [&](size_t place, double, double) {
    found.visibilities[place] = compact.calibrated[place];
  });
  return found;
}

}  // namespace fieldwright
