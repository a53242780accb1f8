#include "sampling/sampled_gains.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <numbers>

#include "base/errors.hpp"
#include "base/vectors.hpp"
#include "posterior/gain_moments.hpp"

namespace fieldwright {

namespace {

// The share of z that each sweep draws anew (Cotter et al. 2013). Where the gains are well measured
// the first is always accepted; the small ones serve many stations with weak signals.
constexpr std::array kFreshShares{1.0, 0.5, 0.5, 0.25, 0.25, 0.1};

// z of an interval's gains. Each phase is taken within π of its maximum.
void whiten(const GainSolver& solver, size_t number, const GainFit& fit, ConstView<double> unknowns,
            View<double> white) {
  const ConstView<double> best = solver.unknowns_of<const double>(number, fit.unknowns);
  for (size_t i = 0; i < white.size(); ++i) {
    white[i] = unknowns[i] - best[i];
    if (solver.interval(number).precisions()[i] == 0)
      white[i] = std::remainder(white[i], 2 * std::numbers::pi);
  }
  apply_transposed_factor(solver.factor_of(number, fit), white);
}

// The inverse. It is false for a z that no gains have.
bool colour(const GainSolver& solver, size_t number, const GainFit& fit, ConstView<double> white,
            View<double> unknowns) {
  const ConstView<double> best = solver.unknowns_of<const double>(number, fit.unknowns);
  std::ranges::copy(white, unknowns.begin());
  solve_transposed_factor(solver.factor_of(number, fit), unknowns);
  bool exists = true;
  for (size_t i = 0; i < white.size(); ++i) {
    const bool is_phase = solver.interval(number).precisions()[i] == 0;
    exists = exists && (!is_phase || std::abs(unknowns[i]) <= std::numbers::pi);
    unknowns[i] += best[i];
  }
  return exists;
}

double half_square(ConstView<double> values) {
  return sum_range(0, values.size(), [=](size_t i) { return values[i] * values[i] / 2; });
}

}  // namespace

double absorbed_data(const Observation& observation, const Team& team) {
  if (!has_gains(observation)) return 0;
  GainSolver solver(observation, team);
  Values reference(observation.size());
  std::ranges::transform(as_station_gains(observation.instrument)->reference(), reference.begin(),
                         [](double x) { return std::isfinite(x) ? x : 0; });
  GainFit fit;
  solver.solve(reference, fit);
  Values changes(observation.size(), 0.0);
  solver.subtract_leverage(fit, changes);
  return -sum_range(0, changes.size(), [&](size_t i) { return changes[i]; });
}

SampledGains::SampledGains(Likelihood& likelihood) : likelihood_(likelihood) {
  const Model& model = likelihood.model();
  for (size_t number = 0; number < model.observations().size(); ++number) {
    if (!has_gains(model.observations()[number])) continue;
    GainSolver solver(model.observations()[number], model.team());
    const Values zeros(solver.size(), 0.0);
    const double absorbed = absorbed_data(model.observations()[number], model.team());
    parts_.push_back({number, std::move(solver), absorbed, {}, zeros, zeros, zeros});
  }
}

void SampledGains::declare(ChainState& state) {
  for (Part& part : parts_) state.declare(phrase("gains.%zu", part.observation), part.unknowns);
}

void SampledGains::solve(Part& part, ConstView<double> linked) {
  require(part.unknowns.size() == part.solver.size(), "The checkpoint does not fit these gains.");
  Buffer visibilities(likelihood_.model().observations()[part.observation].size());
  likelihood_.predict(part.observation, linked, visibilities);
  part.solver.solve(visibilities, part.fit);
}

void SampledGains::begin(ConstView<double> linked) {
  for (Part& part : parts_) {
    solve(part, linked);
    part.unknowns = part.fit.unknowns;
  }
}

// log det L is the Jacobian of z.
double SampledGains::excess(const Part& part, ConstView<double> unknowns) const {
  const double factor = likelihood_.model().observations()[part.observation].scale_factor;
  double total = part.solver.log_determinant(part.fit) + part.absorbed * std::log(factor) / 2;
  for (size_t number = 0; number < part.solver.interval_count(); ++number) {
    total += part.solver.energy(number, part.fit, part.solver.unknowns_of(number, unknowns)) -
             part.fit.energies[number];
  }
  return total;
}

double SampledGains::depart(ConstView<double> linked) {
  double total = 0;
  for (Part& part : parts_) {
    solve(part, linked);
    const GainSolver& solver = part.solver;
    for (size_t number = 0; number < solver.interval_count(); ++number) {
      whiten(solver, number, part.fit, solver.unknowns_of<double>(number, part.unknowns),
             solver.unknowns_of<double>(number, part.white));
    }
    total += excess(part, part.unknowns);
  }
  return total;
}

double SampledGains::arrive(ConstView<double> linked) {
  double total = 0;
  for (Part& part : parts_) {
    solve(part, linked);
    const GainSolver& solver = part.solver;
    for (size_t number = 0; number < solver.interval_count(); ++number) {
      if (!colour(solver, number, part.fit, solver.unknowns_of<double>(number, part.white),
                  solver.unknowns_of<double>(number, part.proposed))) {
        return HUGE_VAL;
      }
    }
    total += excess(part, part.proposed);
  }
  return total;
}

void SampledGains::accept() {
  for (Part& part : parts_) part.unknowns = part.proposed;
}

void SampledGains::update(ConstView<double> linked, RandomStream stream) {
  for (Part& part : parts_) {
    solve(part, linked);
    const GainSolver& solver = part.solver;
    for (const double share : kFreshShares) {
      stream.part += std::uint64_t{1} << 32U;
      Values fresh(solver.size());
      RandomStream{stream.seed, Purpose::kMomentum, stream.draw, stream.part}.normal(0, fresh);
      likelihood_.model().team().for_tasks(solver.interval_count(), [&](size_t number, size_t) {
        const View<double> unknowns = solver.unknowns_of<double>(number, part.unknowns);
        const View<double> white = solver.unknowns_of<double>(number, part.white);
        const View<double> proposed = solver.unknowns_of<double>(number, part.proposed);
        const ConstView<double> noise = solver.unknowns_of<double>(number, fresh);
        whiten(solver, number, part.fit, unknowns, white);
        const double before = solver.energy(number, part.fit, unknowns) - half_square(white);
        for (size_t i = 0; i < white.size(); ++i)
          white[i] = std::sqrt(1 - share * share) * white[i] + share * noise[i];
        if (!colour(solver, number, part.fit, white, proposed)) return;
        const double after = solver.energy(number, part.fit, proposed) - half_square(white);
        if (stream.uniform(number)[0] < std::exp(before - after))
          std::ranges::copy(proposed, unknowns.begin());
      });
    }
  }
}

void SampledGains::apply(size_t observation, View<double> predicted) const {
  for (const Part& part : parts_) {
    if (part.observation == observation) part.solver.apply_gains(part.unknowns, predicted);
  }
}

Values SampledGains::moments() const {
  Values all;
  for (const Part& part : parts_)
    append_gain_moments(part.solver.table(part.unknowns, nullptr), all);
  return all;
}

}  // namespace fieldwright
