#include "posterior/fit_check.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "base/errors.hpp"
#include "base/vectors.hpp"
#include "posterior/maximum.hpp"
#include "posterior/mock_data.hpp"

namespace fieldwright {

namespace {

using Sums = FitStatistics::Sums;

// The solvers bound the error in the energy too, so this changes χ² by a few per cent at most.
constexpr double kMockTolerance = 0.02;
constexpr size_t kMockIterations = 20000;
// No user's seed is likely to give the check's mocks as draws.
constexpr std::uint64_t kMockSeed = 0xF17C4EC4F17C4EC4;
// The spread of randomised maximum likelihood is trusted to this share.
constexpr double kSpreadError = 0.25;

View<double> part_of(const Model& model, View<double> all, size_t number) {
  size_t first = 0;
  for (size_t i = 0; i < number; ++i) first += model.observations()[i].size();
  return all.subspan(first, model.observations()[number].size());
}

size_t largest_size(const Model& model) {
  return std::ranges::max(model.observations(), {}, &Observation::size).size();
}

// Notes the estimate's own residuals, and hands them out.
void keep_residuals(const Model& model, size_t number, ConstView<double> values,
                    FitStatistics& statistics, View<double> residuals) {
  statistics.note_residuals(number, values);
  if (residuals.empty()) return;
  const View<double> target = part_of(model, residuals, number);
  for_chunks(model.team(), values.size(), [&](size_t first, size_t count) {
    const ObservedChunk data(model.observations()[number], first, count);
    for (size_t i = 0; i < count; ++i)
      target[first + i] = data.scale[i] > 0 ? values[first + i] : NAN;
  });
}

void start_residuals(const Model& model, View<double> residuals) {
  require(residuals.empty() || residuals.size() == data_count(model),
          "each datum needs one residual");
  fill(model.team(), residuals, NAN);
}

// `scales` takes the mocks' sums to the data's exposure, which for counts depends on the field.
std::vector<Comparison> compare_with_mocks(const Sums& found, const Sums& of_mocks, size_t mocks,
                                           const Sums& scales) {
  std::vector<Comparison> comparisons(found.size());
  for (size_t i = 0; i < found.size(); ++i) {
    const double expected = scales[i] * of_mocks[i] / static_cast<double>(mocks);
    comparisons[i] = {found[i], expected, expected, of_mocks[i]};
  }
  return comparisons;
}

// The squares of an estimate's modes and residuals, and the residuals' expected squares.
void add_estimate(const Model& model, Likelihood& likelihood, ConstView<double> latent,
                  const FitStatistics& statistics, Sums& squares, Sums& expected,
                  FunctionRef<void(size_t, ConstView<double>)> see) {
  const Team& team = model.team();
  const Space& space = model.space();
  Buffer field(latent.size());
  {
    Buffer modes(space.mode_count());
    for_each_index(team, field.size(),
                   [&, mean = model.prior().mean()[0]](size_t i) { field[i] = latent[i] - mean; });
    space.analyze(team, *space.make_transform(team), field, modes, false);
    statistics.add_modes(modes, false, {}, squares);
  }
  copy(team, latent, field);
  model.to_linked(field);
  for (size_t number = 0; number < model.observations().size(); ++number) {
    Buffer values(model.observations()[number].size());
    Buffer variances(values.size());
    likelihood.write_residuals(number, field, values, variances);
    statistics.add_data(number, values, true, squares);
    statistics.add_data(number, variances, false, expected);
    see(number, values);
  }
}

// Data of a field drawn from the prior.
std::vector<Buffer> simulate(const Model& model, Likelihood& likelihood, size_t mock) {
  const Team& team = model.team();
  Buffer field(model.space().field_size());
  {
    Buffer modes(model.space().mode_count());
    RandomStream{kMockSeed, Purpose::kMockSignal, mock}.normal(team, modes);
    model.prior().apply_root(modes, modes);
    model.space().make_transform(team)->synthesize(modes, field);
  }
  model.prior().add_mean(0, field);
  if (model.field() == Field::kContrast) DomainConstraint::project(model, field);
  model.to_linked(field);
  std::vector<Buffer> all;
  for (const Observation& observation : model.observations()) {
    const size_t number = all.size();
    Buffer& values = all.emplace_back(observation.size());
    const RandomStream stream{kMockSeed, Purpose::kMockNoise, mock, number};
    likelihood.simulate(number, field, stream, values);
  }
  return all;
}

}  // namespace

size_t usual_mocks(const Model& model, size_t draws_made) {
  // A tenth of the draws' time, or what takes a few milliseconds in any case.
  constexpr size_t kFreeCells = size_t{1} << 15;
  constexpr size_t kMost = 8;
  const size_t size = std::max(model.space().field_size(), data_count(model));
  return std::clamp(std::max(draws_made / 10, kFreeCells / size), size_t{1}, kMost);
}

size_t data_count(const Model& model) {
  size_t count = 0;
  for (const Observation& observation : model.observations()) count += observation.size();
  return count;
}

// A draw's fluctuation is the filter's error on mock data. So its misfit to the mock noise is
// distributed as the data's residual is, and its distance from the mock signal as the estimate.
Fit check_linear_fit(const Model& model, const LinearModel& linear, WienerSolver& solver,
                     bool holds_mean, size_t mocks, std::vector<Regions> regions,
                     View<double> residuals) {
  const Team& team = model.team();
  const Space& space = model.space();
  start_residuals(model, residuals);
  FitStatistics statistics(model, std::move(regions));
  statistics.note_means();
  Buffer field(std::max(space.field_size(), space.mode_count()));
  Buffer work(std::max(largest_size(model), space.mode_count()));
  const View<double> modes{work.data(), space.mode_count()};
  Sums found = statistics.zeros();
  Sums of_mocks = statistics.zeros();
  for (size_t round = 0; round <= mocks; ++round) {
    std::optional<DrawAddress> address;
    if (round > 0) address = DrawAddress{kMockSeed, round};
    if (address || !holds_mean) {
      solver.solve(address, {address ? kMockTolerance : kMockTolerance / 10, kMockIterations, {}},
                   {field.data(), space.field_size()});
    }
    Sums& sums = address ? of_mocks : found;
    solver.system().write_modes(modes);
    const View<double> signal{field.data(), address ? modes.size() : 0};
    RandomStream{kMockSeed, Purpose::kMockSignal, round}.normal(team, signal);
    statistics.add_modes(modes, false, signal, sums);
    for (size_t i = 0; i < linear.numbers().size(); ++i) {
      const size_t number = linear.numbers()[i];
      const Observation& observation = model.observations()[number];
      const View<double> values{work.data(), observation.size()};
      solver.write_residuals(i, values);
      linear.observations()[i].restore_places(values);
      if (observation.noise->is_counting()) {  // as Noise::residual weighs them
        for_chunks(team, values.size(), [&](size_t first, size_t count) {
          const ObservedChunk data(observation, first, count);
          for (size_t j = 0; j < count; ++j)
            values[first + j] *= std::sqrt(data.scale[j] / (data.scale[j] + 1));
        });
      }
      statistics.add_data(number, values, true, sums);
      if (!address) keep_residuals(model, number, values, statistics, residuals);
    }
  }
  return statistics.judge(compare_with_mocks(found, of_mocks, mocks, Sums(found.size(), 1.0)));
}

Fit check_maximum_fit(Model& model, ConstView<double> latent, size_t mocks,
                      std::vector<Regions> regions, View<double> residuals) {
  require(latent.size() == model.space().field_size(), "each cell needs one value");
  start_residuals(model, residuals);
  FitStatistics statistics(model, std::move(regions));
  statistics.note_means();
  Sums found = statistics.zeros();
  Sums scales = found;
  Sums of_mocks = found;
  Sums mock_scales = found;
  Likelihood likelihood(model);
  add_estimate(model, likelihood, latent, statistics, found, scales,
               [&](size_t number, ConstView<double> values) {
                 keep_residuals(model, number, values, statistics, residuals);
               });
  for (size_t mock = 0; mock < mocks; ++mock) {
    const std::vector<Buffer> data = simulate(model, likelihood, mock);
    std::vector<Observation> observations = model.observations();
    for (size_t number = 0; number < data.size(); ++number)
      observations[number].values = data[number];
    Model simulated(
        Prior(model.space(), model.prior().variances(), model.prior().mean()[0], model.team()),
        model.link(), model.field(), std::move(observations), model.team());
    Likelihood of_mock(simulated);
    Posterior posterior(simulated, of_mock, Posterior::ModeOrder::kOfPass);
    Maximum(posterior).find({kMockTolerance, kMockIterations, {}});
    add_estimate(simulated, of_mock, posterior.latent(), statistics, of_mocks, mock_scales,
                 [](size_t, ConstView<double>) {});
  }
  for (size_t i = 0; i < scales.size(); ++i) {
    scales[i] = mock_scales[i] > 0 ? scales[i] * static_cast<double>(mocks) / mock_scales[i] : 1;
  }
  return statistics.judge(compare_with_mocks(found, of_mocks, mocks, scales));
}

DrawFitCheck::DrawFitCheck(const Model& model, std::vector<Regions> regions)
    : model_(model),
      likelihood_(model),
      statistics_(model, std::move(regions)),
      squares_(statistics_.zeros()),
      expected_(squares_),
      residual_sum_(data_count(model)) {
  fill(model.team(), residual_sum_, 0);
}

void DrawFitCheck::add(ConstView<double> linked, ConstView<double> modes) {
  const Team& team = model_.team();
  ++count_;
  if (!modes.empty()) {
    require(modes.size() == model_.space().mode_count(), "each mode needs one value");
    if (mode_sum_.empty()) fill(team, mode_sum_ = Buffer(modes.size()), 0);
    add_scaled(team, 1, modes, mode_sum_);
    statistics_.add_modes(modes, true, {}, squares_);
    add_scaled(team, 1, statistics_.band_modes(),
               {expected_.data(), statistics_.band_modes().size()});
  }
  for (size_t number = 0; number < model_.observations().size(); ++number) {
    Buffer values(model_.observations()[number].size());
    Buffer variances(values.size());
    likelihood_.write_residuals(number, linked, values, variances);
    statistics_.add_data(number, values, true, squares_);
    statistics_.add_data(number, variances, false, expected_);
    add_scaled(team, 1, values, part_of(model_, residual_sum_, number));
  }
}

// A true posterior draw has residuals and modes as the noise and the prior have. So the squares of
// their means fall short of that by their variances.
Fit DrawFitCheck::finish(View<double> residuals) {
  require(count_ >= 2, "the check needs a pair of draws");
  start_residuals(model_, residuals);
  const auto draws = static_cast<double>(count_);
  for (Buffer* sum : {&mode_sum_, &residual_sum_}) {
    for_each_index(model_.team(), sum->size(), [=](size_t i) { (*sum)[i] /= draws; });
  }
  Sums found = statistics_.zeros();
  if (!mode_sum_.empty()) statistics_.add_modes(mode_sum_, true, {}, found);
  for (size_t number = 0; number < model_.observations().size(); ++number) {
    const View<double> values = part_of(model_, residual_sum_, number);
    statistics_.add_data(number, values, true, found);
    keep_residuals(model_, number, values, statistics_, residuals);
  }
  std::vector<Comparison> comparisons(found.size());
  for (size_t i = 0; i < found.size(); ++i) {
    const double whole = expected_[i] / draws;
    if (!(whole > 0)) continue;
    const double spread = std::clamp(squares_[i] / draws - found[i], 0.0, whole);
    // The spread's own scatter, from half as many pairs as there are draws, counts as slack too.
    const double slack = kSpreadError * spread + 3 * std::sqrt(4 * spread / draws);
    const double expected = std::max(whole - spread, 1e-3 * whole);
    comparisons[i] = {found[i], expected, std::min(expected + slack, whole), HUGE_VAL, slack};
  }
  return statistics_.judge(comparisons);
}

}  // namespace fieldwright
