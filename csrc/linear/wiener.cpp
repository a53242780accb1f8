#include "linear/wiener.hpp"

#include <algorithm>
#include <string_view>
#include <utility>

#include "base/errors.hpp"
#include "base/vectors.hpp"
#include "linear/cell_system.hpp"
#include "linear/data_preconditioner.hpp"
#include "linear/general_systems.hpp"
#include "linear/pure_system.hpp"
#include "linear/survey_systems.hpp"

namespace fieldwright {

namespace {

std::unique_ptr<WienerSystem> choose_system(const Prior& prior,
                                            ConstView<WhitenedData> observations, const Team& team,
                                            const std::function<void(double)>& check_room) {
  const Space& space = prior.space();
  size_t data = 0;
  bool white_noise = true;
  for (const WhitenedData& observation : observations) {
    const auto weights = observation.root_weight;
    data += static_cast<size_t>(
        sum_each_index(team, weights.size(), [=](size_t i) { return weights[i] != 0 ? 1 : 0; }));
    white_noise = white_noise && observation.noise_covariance == nullptr;
  }
  require(data > 0, "nothing is observed");
  if (prior.flat_component()) {
    require(white_noise,
            "The pure filter needs the inverse of the noise covariance. Give it for each pixel, or "
            "as a dense matrix.");
    return make_pure_system(prior, observations, team);
  }
  // A system this small can always be finished by a dense factorisation.
  const bool few_data = !team.is_distributed() && data <= DensePreconditioner::kLargestSize &&
                        data < space.mode_count();
  const auto* grid = dynamic_cast<const Grid*>(&space);
  if (grid != nullptr && !(few_data && 8 * data < space.mode_count())) {
    if (std::ranges::all_of(observations, &WhitenedData::is_pointwise))
      return std::make_unique<CellSystem>(*grid, prior, observations, team);
    if (auto system = make_survey_system(*grid, prior, observations, team)) return system;
  }
  if (team.is_distributed()) return std::make_unique<ModeSystem>(prior, observations, team);
  if (auto preconditioner = DataPreconditioner::make(prior, observations, team, check_room)) {
    return std::make_unique<DataSystem>(prior, observations, std::move(preconditioner), team);
  }
  if (few_data || !white_noise) {
    return std::make_unique<DataSystem>(prior, observations, nullptr, team);
  }
  return std::make_unique<ModeSystem>(prior, observations, team);
}

}  // namespace

WienerSolver::WienerSolver(const Prior& prior, ConstView<WhitenedData> observations,
                           const Team& team, const std::function<void(double)>& check_room)
    : prior_(prior),
      observations_(observations.begin(), observations.end()),
      team_(prior.space().team(team)) {
  set_up(check_room);
}

// The old system goes first, so that two are never held. An interruption may thus leave none.
void WienerSolver::set_up(const std::function<void(double)>& check_room) {
  solver_.reset();
  system_.reset();
  auto system = choose_system(prior_, observations_, team_, check_room);
  solver_ = std::make_unique<ConjugateGradient>(*system, team_);
  system_ = std::move(system);
  ++setups_;
}

bool WienerSolver::update_spectrum() {
  if (system_ && system_->adopt_spectrum()) {
    solver_ = std::make_unique<ConjugateGradient>(*system_, team_);  // it may hold a dense factor
    return true;
  }
  const std::string_view earlier = system_ ? system_->name() : "";
  set_up();
  return earlier == system_->name();
}

SolveReport WienerSolver::solve(const std::optional<DrawAddress>& address,
                                const SolveOptions& options, View<double> field,
                                View<double> unknowns) {
  require(field.size() == space().field_size(), "the field has the wrong size for its space");
  require(!address || !address->has_probe() || address->probe.size() == space().mode_count(),
          "each mode needs one value");
  system_->pose(address, field);
  const SolveReport report = solver_->solve(options, unknowns);
  if (!unknowns.empty()) std::ranges::copy(solver_->solution(), unknowns.begin());
  return report;
}

}  // namespace fieldwright
