#include "sampling/lognormal_maps.hpp"

#include <algorithm>
#include <cmath>

#include "base/errors.hpp"
#include "sampling/corrected_draws.hpp"

namespace fieldwright {

namespace {

constexpr size_t kCheckedPairs = 8;
constexpr size_t kChains = 4;

Values paired(const SpectrumProblem& problem, ConstView<double> mean, double sign,
              const Values& modes) {
  Values whole(mean.begin(), mean.end());
  add_scaled(problem.team(), sign, modes, whole);
  return whole;
}

// Returns the starts of the chains.
std::vector<Values> check_pairs(const SpectrumProblem& problem, const LognormalSolution& solution,
                                Synthesis& synthesis, DrawFitCheck& check) {
  std::vector<Values> starts;
  Values change(solution.field.size());
  Values linearised(change.size());
  for (size_t number = 0; number < kCheckedPairs; ++number) {
    const Values modes = solution.fluctuation(number);
    synthesis.apply(modes, 0, change);
    for (const double sign : {1, -1}) {
      for (size_t i = 0; i < change.size(); ++i)
        linearised[i] = solution.field[i] * (1 + sign * change[i]);
      Values whole = paired(problem, solution.mean, sign, modes);
      check.add(linearised, problem.latent.is_known() ? whole : ConstView<double>());
      if (starts.size() < kChains) starts.push_back(std::move(whole));
    }
  }
  return starts;
}

void use_exact_draws(const SpectrumProblem& problem, const LognormalSolution& solution,
                     const std::vector<Values>& draws, size_t kept, Synthesis& synthesis,
                     LognormalMaps& maps) {
  Values cells(solution.field.size(), 0.0);
  Values squares = cells;
  Values latent_squares = cells;
  for (const Values& modes : draws) {
    synthesis.apply(modes, problem.latent.mean, cells);
    for (size_t i = 0; i < cells.size(); ++i) {
      latent_squares[i] += std::pow(cells[i] - solution.latent[i], 2);
      cells[i] = std::exp(cells[i]);
      squares[i] += std::pow(cells[i] - solution.field[i], 2);
    }
    if (maps.draws.size() < kept) maps.draws.push_back(cells);
  }
  const auto count = static_cast<double>(draws.size());
  for (size_t i = 0; i < cells.size(); ++i) {
    // Draws of exp(s) mostly miss its tail, and the free energy's Gaussian is too narrow already.
    maps.deviations[i] = std::max(maps.deviations[i], std::sqrt(squares[i] / count));
    maps.latent_deviations[i] = std::sqrt(latent_squares[i] / count);
  }
}

}  // namespace

LognormalMaps lognormal_maps(const SpectrumProblem& problem, const LognormalSolution& solution,
                             const LogPowerPrior* prior, size_t samples, bool keep,
                             DrawFitCheck& check, FunctionRef<void(double)> progress) {
  const size_t cells = problem.space().field_size();
  require(solution.field.size() == cells && solution.latent.size() == cells &&
              solution.variance.size() == cells &&
              solution.mean.size() == problem.space().mode_count(),
          "each cell and each mode needs one value");
  LognormalMaps maps;
  for (size_t i = 0; i < cells; ++i) {
    const double variance = std::max(solution.variance[i], 0.0);
    maps.deviations.push_back(solution.field[i] * std::sqrt(std::expm1(variance)));
    maps.latent_deviations.push_back(std::sqrt(variance));
  }
  Synthesis synthesis(problem);
  synthesis.set_power(solution.power);
  const std::vector<Values> starts = check_pairs(problem, solution, synthesis, check);
  const size_t kept = keep ? samples : 0;
  if (prior != nullptr) {
    const FilterSolution from{
        {solution.power.begin(), solution.power.end()}, {}, {starts.begin(), starts.end()}};
    const CorrectedDraws found =
        correct_draws(problem, *prior, {}, from, draws_for_deviations(problem.space(), samples),
                      nullptr, progress);
    maps.transforms = found.transforms;
    maps.corrected = !found.draws.empty();
    if (maps.corrected) use_exact_draws(problem, solution, found.draws, kept, synthesis, maps);
  }
  for (size_t number = maps.draws.size(); number < kept; ++number) {
    Values& draw = maps.draws.emplace_back(cells);
    synthesis.apply(solution.fluctuation(number), 0, draw);
    for (size_t i = 0; i < cells; ++i) draw[i] = std::exp(solution.latent[i] + draw[i]);
  }
  return maps;
}

}  // namespace fieldwright
