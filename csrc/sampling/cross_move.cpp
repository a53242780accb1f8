#include "sampling/cross_move.hpp"

#include <algorithm>
#include <cmath>
#include <numbers>
#include <utility>

#include "spaces/spectra.hpp"

namespace fieldwright {

namespace {

// The target is Gaussian, and all that the steps must resolve is how a mask couples the bins.
constexpr double kStep = 0.5;

// For a coefficient that neither its prior nor the data hold.
constexpr double kLeastMass = 0.02;

}  // namespace

CrossMove::CrossMove(const Prior& prior, CrossTarget target, const Team& team)
    : space_(prior.space()),
      target_(std::move(target)),
      units_(shell_values(space_, prior.variances())),
      coefficients_(target_.bins->regressions.size(), 0.0),
      gradient_(space_.mode_count()),
      trajectory_(*this, kLeapfrog, team) {
  for (double& unit : units_) unit = unit > 0 && !target_.whitened ? std::sqrt(unit) : 1;
}

void CrossMove::set(const Values& coefficients) {
  target_.bins->set_coefficients(coefficients);
  target_.adopt_coefficients();
}

template <typename Body>
void CrossMove::for_vectors(const Body& body) const {
  const size_t components = space_.components();
  const size_t step = space_.mode_count() / components;
  const SpectrumBins& bins = *target_.bins;
  for (const ModeRun& run : space_.runs().first(space_.runs().size() / components)) {
    for (size_t i = 0; i < run.length; ++i) {
      const size_t degree = space_.entry_shells()[run.first_entry + i];
      Vector y{};
      for (size_t part = 0; part < components; ++part) {
        y[part] = target_.modes[part * step + run.first_mode + i] /
                  units_[part * space_.component_shells() + degree];
      }
      for (const size_t number : bins.regressions_at(degree)) {
        const Regression& each = bins.regressions[number];
        y[each.component] += each.coefficient * y[each.regressor];
      }
      body(degree, run.first_mode + i, y);
    }
  }
}

// One after another, each given the rest of its component's.
void CrossMove::draw_centred(const Stage& stage) {
  const std::vector<Regression>& regressions = target_.bins->regressions;
  const size_t step = space_.mode_count() / space_.components();
  const Values theta = target_.thetas();
  Values normals(size());
  target_.stream(stage, 0).normal(0, normals);
  for (size_t regressor = 0; regressor + 1 < space_.components(); ++regressor) {
    const auto for_terms = [&](const auto& body) {
      for_vectors([&](size_t degree, size_t mode, const Vector& y) {
        for (const size_t number : target_.bins->regressions_at(degree)) {
          const Regression& each = regressions[number];
          if (each.regressor != regressor) continue;
          body(number, y[regressor], target_.modes[each.component * step + mode],
               units_[each.component * space_.component_shells() + degree]);
        }
      });
    };
    Values squares(size(), 0.0);
    Values products(size(), 0.0);
    for_terms([&](size_t number, double given, double rest, double unit) {
      squares[number] += given * given;
      products[number] += given * rest / unit;
    });
    Values changes(size(), 0.0);
    for (size_t number = 0; number < size(); ++number) {
      if (regressions[number].regressor != regressor) continue;
      const double inverse = std::exp(-theta[regressions[number].bin]);
      const double precision = precisions_[number] + inverse * squares[number];
      changes[number] = (inverse * products[number] - precisions_[number] * coefficients_[number] +
                         normals[number] * std::sqrt(precision)) /
                        precision;
    }
    for_terms([&](size_t number, double given, double& rest, double unit) {
      rest -= changes[number] * given * unit;
    });
    for (size_t number = 0; number < size(); ++number) coefficients_[number] += changes[number];
    set(coefficients_);
  }
}

double CrossMove::energy_at(const Values& coefficients, View<double> gradient) {
  set(coefficients);
  double energy = target_.likelihood(gradient_);
  for (size_t number = 0; number < size(); ++number) {
    gradient[number] = precisions_[number] * coefficients[number];
    energy += gradient[number] * coefficients[number] / 2;
  }
  const size_t step = space_.mode_count() / space_.components();
  for_vectors([&](size_t degree, size_t mode, const Vector& y) {
    for (const size_t number : target_.bins->regressions_at(degree)) {
      const Regression& each = target_.bins->regressions[number];
      gradient[number] += y[each.regressor] * gradient_[each.component * step + mode] *
                          units_[each.component * space_.component_shells() + degree];
    }
  });
  return energy;
}

double CrossMove::evaluate(ConstView<double> white, View<double> gradient, bool /*with_energy*/) {
  Values coefficients(size());
  for (size_t i = 0; i < size(); ++i) coefficients[i] = centre_[i] + deviations_[i] * white[i];
  const double energy = energy_at(coefficients, gradient);
  for (size_t i = 0; i < size(); ++i) gradient[i] *= deviations_[i];
  return energy;
}

// The rotations are about one Newton step from zero, which the present coefficients do not enter.
double CrossMove::draw_noncentred(const Stage& stage) {
  Values position(size(), 0.0);
  Values gradient(size());
  Values changed(size());
  energy_at(position, gradient);
  centre_.resize(size());
  deviations_.resize(size());
  // The Hessian's row sums stand for its diagonal, for one pair of components at a time.
  const std::vector<Regression>& regressions = target_.bins->regressions;
  for (size_t first = 0, last = 0; first < size(); first = last) {
    Values unit(size(), 0.0);
    for (; last < size() && regressions[last].component == regressions[first].component &&
           regressions[last].regressor == regressions[first].regressor;
         ++last) {
      unit[last] = 1;
    }
    energy_at(unit, changed);
    for (size_t i = first; i < last; ++i) {
      const double mass = std::max(std::abs(changed[i] - gradient[i]), precisions_[i]) + kLeastMass;
      centre_[i] = -gradient[i] / mass;
      deviations_[i] = 1 / std::sqrt(mass);
      position[i] = (coefficients_[i] - centre_[i]) / deviations_[i];
    }
  }
  const double energy = evaluate(position, gradient, true);
  const Proposal proposal = trajectory_.run(position, gradient, energy, std::numbers::pi / 2, kStep,
                                            target_.stream(stage, 1));
  for (size_t i = 0; proposal.is_accepted() && i < size(); ++i)
    coefficients_[i] = centre_[i] + deviations_[i] * trajectory_.position()[i];
  set(coefficients_);
  return proposal.acceptance();
}

void CrossMove::update(const Stage& stage, Record& record) {
  set(coefficients_);
  const Values theta = target_.thetas();
  precisions_.clear();
  for (const Regression& each : target_.bins->regressions)
    precisions_.push_back(each.precision(theta));
  draw_centred(stage);
  if (target_.likelihood) record["cross_acceptance"] = {draw_noncentred(stage)};
}

}  // namespace fieldwright
