#include "masks/wiener_engine.hpp"

#include <algorithm>
#include <utility>

#include "base/random.hpp"
#include "base/vectors.hpp"
#include "spaces/spectra.hpp"

namespace fieldwright {

namespace {

Buffer table_of_squares(const Sphere& sphere, const Team& team, ConstView<double> values) {
  return make_table(sphere, team, [&](size_t l) { return values[l] * values[l]; });
}

// For data = gains × field + unit noise, and modes of these variances.
std::unique_ptr<WienerSolver> make_filter(const Sphere& sphere, ConstView<double> variances,
                                          ConstView<double> gains, ConstView<double> data,
                                          const Team& team) {
  Observation observation;
  observation.root_weight = gains;
  observation.whitened_data = data;
  return std::make_unique<WienerSolver>(sphere, variances, ConstView<Observation>(&observation, 1),
                                        team);
}

}  // namespace

WienerEngine::WienerEngine(const Sphere& sphere, ConstView<double> gains,
                           const Estimator& estimator, const Team& team)
    : sphere_(sphere),
      gains_(gains),
      estimator_(estimator),
      team_(team),
      modes_(sphere.mode_count()) {}

void WienerEngine::load(Buffer data) {
  earlier_transforms_ = transforms();
  filter_.reset();
  data_ = std::move(data);
  for_each_index(team_, data_.size(), [&](size_t i) { data_[i] = gains_[i] != 0 ? data_[i] : 0; });
  const Buffer variances = table_of_squares(sphere_, team_, estimator_.columns.scale);
  filter_ = make_filter(sphere_, variances, gains_, data_, team_);
}

bool WienerEngine::shrinks() const { return std::ranges::min(estimator_.kept) < 1; }

// The filter finds the field together with any noise that was added before masking.
void WienerEngine::keep_signal(View<double> field) {
  const Buffer kept = make_table(sphere_, team_, [&](size_t l) { return estimator_.kept[l]; });
  scale_modes(sphere_, team_, kept, modes_, modes_);
  sphere_.make_transform(team_)->synthesize(modes_, field);
}

SolveReport WienerEngine::solve(Buffer data, const SolveOptions& options, View<double> field) {
  load(std::move(data));
  const SolveReport report = filter_->solve(std::nullopt, options, field);
  squared_misfit_ = sum_each_index(team_, field.size(), [&](size_t i) {
    const double misfit = data_[i] - gains_[i] * field[i];
    return misfit * misfit;
  });
  filter_->system().write_modes(modes_);
  if (shrinks()) keep_signal(field);
  return report;
}

SolveReport WienerEngine::fluctuate(std::uint64_t seed, std::uint64_t draw,
                                    const SolveOptions& options, View<double> field) {
  if (!filter_) {  // a fluctuation does not depend on the data
    Buffer zeros(field.size());
    fill(team_, zeros, 0);
    load(std::move(zeros));
  }
  const SolveReport report =
      filter_->solve(DrawAddress{.seed = seed, .draw = draw}, options, field);
  if (!shrinks()) return report;
  filter_->system().write_modes(modes_);
  keep_signal(field);
  Buffer scatter(field.size());
  draw_field(sphere_, team_, table_of_squares(sphere_, team_, estimator_.scatter),
             RandomStream{.seed = seed, .draw = draw}.bits(0)[0], scatter);
  add_scaled(team_, 1, scatter, field);
  return report;
}

size_t WienerEngine::transforms() const {
  return earlier_transforms_ + (filter_ ? filter_->system().transforms() : 0);
}

}  // namespace fieldwright
