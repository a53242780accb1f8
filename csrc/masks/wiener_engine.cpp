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

}  // namespace

WienerEngine::WienerEngine(const Sphere& sphere, ConstView<double> gains,
                           const Estimator& estimator, const Team& team)
    : sphere_(sphere),
      gains_(gains),
      estimator_(estimator),
      team_(team),
      variances_(table_of_squares(sphere, team, estimator.columns.scale)),
      prior_(sphere, variances_, 0, team),
      modes_(sphere.mode_count()) {}

void WienerEngine::load(Buffer data) {
  earlier_transforms_ = transforms();
  filter_.reset();
  data_ = std::move(data);
  for_each_index(team_, data_.size(), [&](size_t i) { data_[i] = gains_[i] != 0 ? data_[i] : 0; });
  // The data are gains × field + unit noise.
  const WhitenedData whitened{.root_weight = gains_, .whitened_data = data_, .templates = {}};
  filter_ = std::make_unique<WienerSolver>(prior_, ConstView<WhitenedData>(&whitened, 1), team_);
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
