#include "estimation/annealing.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <numeric>

#include "base/errors.hpp"
#include "estimation/bridge.hpp"

namespace fieldwright {

namespace {

// Independent passages there and back, whose scatter gives the error.
constexpr size_t kCycles = 12;
constexpr double kLeastStages = 48;

// The pilot run's stretches of the path, and its moves in each.
constexpr size_t kStretches = 12;
constexpr size_t kPilotMoves = 24;
constexpr double kAcceptance = 0.8;
constexpr double kLongestStep = 1.2;

// A first guess of the moves that make Δ independent.
constexpr double kUsualMemory = 2;

// An error within this factor of the goal is not worth another round.
constexpr double kCloseEnough = 1.4;

// β along the path from u = 0 to 1. Δ changes fastest at the ends: near 0 the Gaussian reaches up
// the likelihood's walls, and near 1 the posterior's tails open.
double beta_at(double u) { return std::pow(u, 4) * (5 - 4 * u); }

double mean_of(ConstView<double> values) {
  return std::accumulate(values.begin(), values.end(), 0.0) / static_cast<double>(values.size());
}

double covariance_of(ConstView<double> left, ConstView<double> right) {
  const double left_mean = mean_of(left);
  const double right_mean = mean_of(right);
  double sum = 0;
  for (size_t i = 0; i < left.size(); ++i) sum += (left[i] - left_mean) * (right[i] - right_mean);
  return sum / static_cast<double>(left.size() - 1);
}

struct Stage {
  double beta;
  double step;
};

// Stages are spaced evenly in the integral of Δ's scatter over β, the thermodynamic length.
class Path {
 public:
  explicit Path(Bridge& bridge) {
    bridge.restart();
    double step = bridge.stable_step();
    const double before = bridge.products();
    for (size_t stretch = 0; stretch < kStretches; ++stretch) {
      const auto beta = [=](double part) {
        return beta_at((static_cast<double>(stretch) + part) / kStretches);
      };
      std::vector<double> excesses;
      std::vector<double> log_steps;
      for (size_t move = 0; move < kPilotMoves; ++move) {
        const double chance = bridge.move(beta(0.5), step);
        step = std::min(step * std::exp((chance - kAcceptance) / 2), kLongestStep);
        if (3 * move < kPilotMoves) continue;
        excesses.push_back(bridge.excess());
        log_steps.push_back(std::log(step));
      }
      steps_[stretch] = std::exp(mean_of(log_steps));
      lengths_[stretch] = std::sqrt(covariance_of(excesses, excesses)) * (beta(1) - beta(0));
      length += lengths_[stretch];
    }
    cost_of_move = (bridge.products() - before) / (kStretches * kPilotMoves);
    require(std::isfinite(length),
            "The likelihood is zero or overflows where the field can reach. Check the link, the "
            "mean and the unit of power.");
  }

  // From β = 0 to 1. A quarter of them are spread evenly, in case the pilot missed something.
  std::vector<Stage> stages(size_t count) const {
    std::vector<Stage> made;
    for (size_t stretch = 0; stretch < kStretches; ++stretch) {
      const double share = length > 0 ? lengths_[stretch] / length : 0;
      const auto own = static_cast<size_t>(
          std::ceil(static_cast<double>(count) * (0.75 * share + 0.25 / kStretches)));
      for (size_t i = 0; i < own; ++i) {
        const double part = static_cast<double>(i) / static_cast<double>(own);
        made.push_back(
            {beta_at((static_cast<double>(stretch) + part) / kStretches), steps_[stretch]});
      }
    }
    made.push_back({1, steps_.back()});
    return made;
  }

  double length = 0;
  double cost_of_move = 0;

 private:
  std::array<double, kStretches> steps_{};
  std::array<double, kStretches> lengths_{};
};

// The integrals of Δ over β, there and back. On average the first lies above minus the logarithm of
// the ratio and the second below, each by half its variance.
struct Works {
  std::array<double, kCycles> there{};
  std::array<double, kCycles> back{};
  bool drawn = true;
};

Works run_cycles(Bridge& bridge, ConstView<Stage> stages) {
  Works works;
  const size_t last = stages.size() - 1;
  for (size_t cycle = 0; cycle < kCycles; ++cycle) {
    works.drawn = bridge.restart() && works.drawn;
    for (size_t k = 1; k <= last; ++k) {
      works.there[cycle] += (stages[k].beta - stages[k - 1].beta) * bridge.excess();
      bridge.move(stages[k].beta, stages[k].step);
    }
    for (size_t rest = 0; rest < last / 4; ++rest) bridge.move(1, stages[last].step);
    for (size_t k = last; k > 0; --k) {
      works.back[cycle] += (stages[k].beta - stages[k - 1].beta) * bridge.excess();
      if (k > 1) bridge.move(stages[k - 1].beta, stages[k - 1].step);
    }
  }
  return works;
}

Annealed judge(const Works& works, double length, double stages) {
  const double cycles = kCycles;
  const double variance =
      (covariance_of(works.there, works.there) + covariance_of(works.back, works.back)) / 2;
  const double shared = covariance_of(works.there, works.back);
  const double scatter = std::sqrt((variance + std::max(shared, 0.0)) / (2 * cycles));
  const double lag = (mean_of(works.there) - mean_of(works.back)) / 2;

  // The lags cancel up to a share that grows with the chain's memory.
  const double memory = std::max(1.0, 2 * lag * stages / std::max(length * length, 1.0));
  const double uneven = std::abs(lag) * std::min(1.0, 2 * memory / stages);
  // What never moves makes no lag, but shows in both directions alike.
  const double frozen = std::max(shared - variance / std::sqrt(cycles - 1), 0.0) / 2;
  // A lag that the scatter does not account for is a drift into regions that are slow to reach.
  const double drift = std::max(std::abs(lag) - variance - 2 * scatter, 0.0);

  Annealed found{{-(mean_of(works.there) + mean_of(works.back)) / 2,
                  std::hypot(scatter, uneven, frozen + drift)},
                 {}};
  if (!works.drawn) {
    found.doubt = "the data are so precise that the draws from which it anneals did not converge";
  } else if (!std::isfinite(found.log_ratio.error) || drift > scatter || frozen > 2 * scatter ||
             uneven > 2 * scatter) {
    found.doubt = phrase(
        "its chains did not keep up with the annealing (the ways there and back gave values %.3g "
        "apart), as where the posterior has several peaks or is far from Gaussian",
        2 * lag);
  }
  return found;
}

}  // namespace

Annealed anneal(Posterior& gaussian, Posterior& exact, ConstView<double> centre,
                const Effort& effort) {
  Bridge bridge(gaussian, exact, centre, effort.seed);
  const Path path(bridge);
  const double affordable = effort.products / (2.25 * kCycles * path.cost_of_move);
  const double needed = kUsualMemory * std::pow(path.length / effort.error, 2) / (2 * kCycles);
  double count = std::max(std::min(std::max(needed, 2 * path.length), affordable), kLeastStages);
  while (true) {
    const std::vector<Stage> stages = path.stages(static_cast<size_t>(count));
    Annealed found =
        judge(run_cycles(bridge, stages), path.length, static_cast<double>(stages.size()));
    const double excess = found.log_ratio.error / effort.error;
    if ((excess <= kCloseEnough && found.doubt.empty()) || 2 * count > affordable) return found;
    count = std::min(count * (excess < 3 ? std::max(excess * excess, 2.0) : 9), affordable);
  }
}

}  // namespace fieldwright
