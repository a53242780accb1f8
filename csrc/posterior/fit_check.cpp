#include "posterior/fit_check.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <string_view>
#include <utility>

#include "base/errors.hpp"
#include "base/vectors.hpp"
#include "posterior/maximum.hpp"
#include "posterior/mock_data.hpp"
#include "responses/survey_operator.hpp"

namespace fieldwright {

namespace {

using Sums = FitStatistics::Sums;

// The solvers bound the error in the energy too, so this changes χ² by a few per cent at most.
constexpr double kMockTolerance = 0.05;
constexpr double kMeanTolerance = 2e-3;
// Mocks take a tenth of the draws' time, or what for so many cells is a few milliseconds anyway.
constexpr size_t kDrawsForEachMock = 10;
constexpr size_t kFreeCells = size_t{1} << 15;
constexpr size_t kMostMocks = 8;
// While the mocks' own scatter leaves the verdict open, there may be this many.
constexpr size_t kMocksInDoubt = 4;
// Counts that are further from the expected ones are not put down to the field.
constexpr double kMostDensity = 2;
// A probe's energy is settled to this part of the estimate's power.
constexpr double kProbeGain = 4e-4;
// No user's seed is likely to give the check's mocks as draws.
constexpr std::uint64_t kMockSeed = 0xF17C4EC4F17C4EC4;
// The spread of randomised maximum likelihood is trusted to this share.
constexpr double kSpreadError = 0.08;

size_t data_before(const Model& model, size_t number) {
  size_t first = 0;
  for (size_t i = 0; i < number; ++i) first += model.observations()[i].size();
  return first;
}

View<double> part_of(const Model& model, View<double> all, size_t number) {
  return all.subspan(data_before(model, number), model.observations()[number].size());
}

size_t largest_size(const Model& model) {
  return std::ranges::max(model.observations(), {}, &Observation::size).size();
}

void hand_out(const Model& model, size_t number, ConstView<double> values, ResidualSink residuals) {
  const Observation& observation = model.observations()[number];
  for_chunks(model.team(), observation.size(),
             [&, before = data_before(model, number)](size_t first, size_t count) {
               const ObservedChunk data(observation, first, count);
               Chunk marked;
               for (size_t i = 0; i < count; ++i)
                 marked[i] = data.scale[i] > 0 ? values[first + i] : NAN;
               residuals(before + first, {marked.data(), count});
             });
}

// What an estimate from the data, or from a mock, adds up to.
struct EstimateSums {
  Sums squares;
  Sums unfitted;  // for counts this depends on the field, so it takes a mock to the data's exposure
};

// Of the estimate m from a field of whitened modes x without noise: m = W x in a linear model,
// where the signal's share of a band's power is tr W² / tr W.
struct ProbeSums {
  Sums squares;  // m·m
  Sums errors;   // (x − m)·(x − m)
  Sums signals;  // x·x

  explicit ProbeSums(const Sums& zeros) : squares(zeros), errors(zeros), signals(zeros) {}

  void add(const FitStatistics& statistics, ConstView<double> error, bool whitened,
           ConstView<double> signal) {
    statistics.add_modes(error, whitened, signal, squares);
    statistics.add_modes(error, whitened, {}, errors);
    statistics.add_modes(signal, true, {}, signals);
  }

  double share(size_t band) const {
    const double product = (squares[band] + signals[band] - errors[band]) / 2;
    return product > 0 ? std::min(squares[band] / product, 1.0) : 1;
  }
};

// Each adds the numbered mock to the sums, and says whether its solve ended.
struct Simulations {
  FunctionRef<bool(size_t, EstimateSums&)> mock;
  FunctionRef<bool(size_t, ProbeSums&)> probe;
  double density = 1;  // see Reference
};

// A large problem that plainly fits costs a single mock. Only a suspect one costs more.
Fit judge_by_mocks(const Model& model, const FitStatistics& statistics, const EstimateSums& found,
                   const FitEffort& effort, const Simulations& simulations) {
  const size_t size = std::max(model.space().whole_size(), model.team().total(data_count(model)));
  const size_t planned = std::clamp(std::max(effort.draws / kDrawsForEachMock, kFreeCells / size),
                                    size_t{1}, kMostMocks);
  EstimateSums of_mocks{statistics.zeros(), statistics.zeros()};
  ProbeSums of_probes(statistics.zeros());
  size_t mocks = 0;
  size_t probes = 0;
  bool solved = true;
  const auto extend = [&](size_t more_mocks, size_t more_probes) {
    while (solved && mocks < more_mocks) solved = simulations.mock(++mocks, of_mocks);
    while (solved && probes < more_probes) solved = simulations.probe(++probes, of_probes);
  };
  const auto judge = [&](double reference_mocks) {
    std::vector<Comparison> comparisons(found.squares.size());
    for (size_t i = 0; solved && i < comparisons.size(); ++i) {
      Comparison& each = comparisons[i];
      each = {found.squares[i], of_mocks.squares[i], found.unfitted[i]};
      each.expected *= of_mocks.unfitted[i] > 0 ? found.unfitted[i] / of_mocks.unfitted[i]
                                                : 1 / static_cast<double>(mocks);
      if (probes > 0 && statistics.is_band(i)) each.share = of_probes.share(i);
    }
    return statistics.judge(std::move(comparisons),
                            {reference_mocks, simulations.density, static_cast<double>(probes)});
  };
  const auto is_suspect = [&] { return judge(HUGE_VAL).misfit != Misfit::kNone; };
  extend(planned, std::min(kFreeCells / size, kMostMocks) / 2);
  if (probes == 0 && is_suspect()) extend(planned, 1);
  for (;; extend(mocks + 1, 1)) {
    Fit fit = judge(static_cast<double>(mocks));
    if (fit.misfit != Misfit::kNone || mocks >= kMocksInDoubt || !solved || !is_suspect())
      return fit;
  }
}

bool has_ended(const SolveReport& report) { return report.outcome != Outcome::kIterationLimit; }

void draw_signal(const Model& model, size_t mock, View<double> modes) {
  RandomStream{kMockSeed, Purpose::kMockSignal, mock}.normal(
      model.team(), model.space().mode_layout(false), modes);
}

Buffer modes_of(const Model& model, ConstView<double> latent) {
  const Team& team = model.team();
  Buffer field(latent.size());
  Buffer modes(model.space().mode_count());
  for_each_index(team, field.size(),
                 [&, mean = model.prior().mean()[0]](size_t i) { field[i] = latent[i] - mean; });
  model.space().analyze(team, *model.space().make_transform(team), field, modes, false);
  model.prior().correlations().undo(model.space(), team, modes);
  return modes;
}

void add_estimate(const Model& model, ConstView<double> latent, const FitStatistics& statistics,
                  EstimateSums& sums, FunctionRef<void(size_t, ConstView<double>)> see) {
  statistics.add_modes(modes_of(model, latent), false, {}, sums.squares);
  Buffer field(latent.size());
  copy(model.team(), latent, field);
  model.to_linked(field);
  Likelihood likelihood(model);
  for (size_t number = 0; number < model.observations().size(); ++number) {
    Buffer values(model.observations()[number].size());
    Buffer variances(values.size());
    likelihood.write_residuals(number, field, values, variances);
    statistics.add_data(number, values, true, sums.squares);
    statistics.add_data(number, variances, false, sums.unfitted);
    see(number, values);
  }
}

// Data of a field drawn from the prior.
std::vector<Buffer> simulate(const Model& model, size_t mock) {
  const Team& team = model.team();
  Buffer field(model.space().field_size());
  {
    Buffer modes(model.space().mode_count());
    draw_signal(model, mock, modes);
    model.prior().apply_root(modes, modes);
    model.prior().make_transform(team)->synthesize(modes, field);
  }
  model.prior().add_mean(0, field);
  if (model.field() == Field::kContrast) DomainConstraint::project(model, field);
  model.to_linked(field);
  Likelihood likelihood(model);
  std::vector<Buffer> all;
  for (const Observation& observation : model.observations()) {
    const size_t number = all.size();
    Buffer& values = all.emplace_back(observation.size());
    likelihood.simulate(number, field, {kMockSeed, Purpose::kMockNoise, mock, number}, values);
  }
  return all;
}

bool add_mock_maximum(const Model& model, size_t mock, const FitEffort& effort,
                      const FitStatistics& statistics, EstimateSums& sums) {
  const std::vector<Buffer> data = simulate(model, mock);
  std::vector<Observation> observations = model.observations();
  for (size_t number = 0; number < data.size(); ++number)
    observations[number].values = data[number];
  Model simulated(
      Prior(model.space(), model.prior().variances(), model.prior().mean()[0], model.team()),
      model.link(), model.field(), std::move(observations), model.team());
  simulated.prior().set_correlations(model.prior().correlations());
  Likelihood likelihood(simulated);
  Posterior posterior(simulated, likelihood, Posterior::ModeOrder::kOfPass);
  if (!has_ended(Maximum(posterior).find({kMockTolerance, effort.max_iterations, {}})))
    return false;
  add_estimate(simulated, posterior.latent(), statistics, sums, [](size_t, ConstView<double>) {});
  return true;
}

// With the Fisher matrix at the mock's own field, x − m is the inverse curvature applied to x.
bool add_linearised_probe(Model& model, size_t mock, const DescentOptions& options,
                          const FitStatistics& statistics, ProbeSums& sums) {
  Likelihood likelihood(model);
  Posterior posterior(model, likelihood, Posterior::ModeOrder::kOfSpace);
  Buffer signal(posterior.size());
  Buffer error(signal.size());
  draw_signal(model, mock, signal);
  posterior.evaluate_with(signal, {0, true}, error);
  fill(model.team(), error, 0);
  if (Maximum(posterior).solve(signal, error, options).outcome == Outcome::kIterationLimit)
    return false;
  sums.add(statistics, error, true, signal);
  return true;
}

// Multiplies counts' values by `factor(count, expected count)`.
template <typename Factor>
void weigh_counts(const Model& model, const Observation& observation, View<double> values,
                  const Factor& factor) {
  if (!observation.noise->is_counting()) return;
  for_chunks(model.team(), values.size(), [&](size_t first, size_t count) {
    const ObservedChunk data(observation, first, count);
    Chunk background{};
    observation.add_background(first, data, background.data());
    for (size_t i = 0; i < count; ++i) {
      if (data.scale[i] > 0)
        values[first + i] *= factor(data.value[i], data.scale[i] * (1 + background[i]));
    }
  });
}

// The counts over the expected ones. Cells count alike once their shot noise is small.
double relative_density(const Model& model) {
  double found = 0;
  double expected = 0;
  for (const Observation& each : model.observations()) {
    if (!each.noise->is_counting() || each.filter != nullptr || !keeps_cells(each.instrument))
      continue;
    const auto sum = [&](const auto& term) {
      return sum_chunks(model.team(), each.size(), [&](size_t first, size_t count) {
        const ObservedChunk data(each, first, count);
        Chunk background{};
        each.add_background(first, data, background.data());
        return sum_range(0, count, [&](size_t i) {
          return term(data.value[i] - data.scale[i] * background[i], data.scale[i]) /
                 (data.scale[i] + 1);
        });
      });
    };
    found += sum([](double count, double) { return count; });
    expected += sum([](double, double mean) { return mean; });
  }
  return expected > 0 ? std::clamp(found / expected, 1 / kMostDensity, kMostDensity) : 1;
}

}  // namespace

size_t data_count(const Model& model) { return data_before(model, model.observations().size()); }

// A draw's fluctuation is the filter's error on mock data. So its misfit to the mock noise is
// distributed as the data's residual is, and its distance from the mock signal as the estimate.
Fit check_linear_fit(const Model& model, const LinearModel& linear, WienerSolver& solver,
                     bool holds_mean, ConstView<double> mean_modes, const FitEffort& effort,
                     std::vector<Regions> regions, ResidualSink residuals) {
  const Space& space = model.space();
  FitStatistics statistics(model, std::move(regions));
  statistics.note_means();
  Buffer field(std::max(space.field_size(), space.mode_count()));
  Buffer work(std::max(largest_size(model), space.mode_count()));
  const View<double> modes{work.data(), space.mode_count()};
  const View<double> signal{field.data(), space.mode_count()};
  const View<double> cells{field.data(), space.field_size()};
  const auto solve = [&](const DrawAddress& address) {
    return has_ended(solver.solve(address, {kMockTolerance, effort.max_iterations, {}}, cells));
  };
  const auto add_residuals = [&](EstimateSums& sums, bool of_data) {
    for (size_t i = 0; i < linear.numbers().size(); ++i) {
      const size_t number = linear.numbers()[i];
      const Observation& observation = model.observations()[number];
      const View<double> values{work.data(), observation.size()};
      // Counts are weighed as in Noise::residual. Their shot noise follows the true density.
      const bool own =
          of_data && observation.filter == nullptr && keeps_cells(observation.instrument);
      linear.observations()[i].write_expected_squares(values);
      weigh_counts(model, observation, values,
                   [=](double count, double mean) { return (own ? count : mean) / (mean + 1); });
      statistics.add_data(number, values, false, sums.unfitted);
      solver.write_residuals(i, values);
      linear.observations()[i].restore_places(values);
      weigh_counts(model, observation, values,
                   [](double, double mean) { return std::sqrt(mean / (mean + 1)); });
      statistics.add_data(number, values, true, sums.squares);
      if (!of_data) continue;
      statistics.note_residuals(number, values);
      hand_out(model, number, values, residuals);
    }
  };
  EstimateSums found{statistics.zeros(), statistics.zeros()};
  if (!holds_mean) {
    // The unknowns of that system are the whitened modes.
    const bool warm = !mean_modes.empty() && mean_modes.size() == modes.size() &&
                      std::string_view(solver.system().name()) == "modes";
    if (warm) {
      space.for_each_mode(
          model.team(), [&, table = model.prior().variances()](size_t mode, size_t entry) {
            modes[mode] = table[entry] > 0 ? mean_modes[mode] / std::sqrt(table[entry]) : 0;
          });
    }
    solver.solve(std::nullopt, {kMeanTolerance, effort.max_iterations, {}}, cells,
                 warm ? modes : View<double>());
  }
  solver.system().write_modes(modes);
  statistics.add_modes(modes, false, {}, found.squares);
  for (size_t number = 0; number < model.observations().size(); ++number) {
    if (model.observations()[number].summary.observed == 0) hand_out(model, number, {}, residuals);
  }
  add_residuals(found, true);

  const auto mock = [&](size_t number, EstimateSums& sums) {
    if (!solve(DrawAddress{kMockSeed, number})) return false;
    solver.system().write_modes(modes);
    draw_signal(model, number, signal);
    statistics.add_modes(modes, false, signal, sums.squares);
    add_residuals(sums, false);
    return true;
  };
  const auto probe = [&](size_t number, ProbeSums& sums) {
    draw_signal(model, number, modes);
    if (!solve(DrawAddress{kMockSeed, number, false, modes})) return false;
    solver.system().write_modes(modes);
    draw_signal(model, number, signal);
    sums.add(statistics, modes, false, signal);
    return true;
  };
  return judge_by_mocks(model, statistics, found, effort, {mock, probe, relative_density(model)});
}

Fit check_maximum_fit(Model& model, ConstView<double> latent, const FitEffort& effort,
                      std::vector<Regions> regions, ResidualSink residuals) {
  require(latent.size() == model.space().field_size(), "each cell needs one value");
  FitStatistics statistics(model, std::move(regions));
  statistics.note_means();
  EstimateSums found{statistics.zeros(), statistics.zeros()};
  add_estimate(model, latent, statistics, found, [&](size_t number, ConstView<double> values) {
    statistics.note_residuals(number, values);
  });
  double mock_power = 0;
  const auto mock = [&](size_t number, EstimateSums& sums) {
    const bool ended = add_mock_maximum(model, number, effort, statistics, sums);
    const auto bands = ConstView<double>(sums.squares).first(statistics.band_modes().size());
    mock_power = std::accumulate(bands.begin(), bands.end(), 0.0) / static_cast<double>(number);
    return ended;
  };
  const auto probe = [&](size_t number, ProbeSums& sums) {
    const DescentOptions options{kProbeGain * std::max(mock_power, 1.0), effort.max_iterations};
    return add_linearised_probe(model, number, options, statistics, sums);
  };
  Fit fit = judge_by_mocks(model, statistics, found, effort, {mock, probe});
  // Only now, so that they take no memory while the mocks do.
  Buffer field(latent.size());
  copy(model.team(), latent, field);
  model.to_linked(field);
  Likelihood likelihood(model);
  for (size_t number = 0; number < model.observations().size(); ++number) {
    Buffer values(model.observations()[number].size());
    likelihood.write_residuals(number, field, values, {});
    hand_out(model, number, values, residuals);
  }
  return fit;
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
  if (team.any(!modes.empty())) {
    require(modes.size() == model_.space().mode_count(), "each mode needs one value");
    if (!mode_sum_.exists()) fill(team, mode_sum_ = Buffer(modes.size()), 0);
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
Fit DrawFitCheck::finish(ResidualSink residuals) {
  require(count_ >= 2, "the check needs a pair of draws");
  const auto draws = static_cast<double>(count_);
  for (Buffer* sum : {&mode_sum_, &residual_sum_}) {
    for_each_index(model_.team(), sum->size(), [=](size_t i) { (*sum)[i] /= draws; });
  }
  Sums found = statistics_.zeros();
  if (mode_sum_.exists()) statistics_.add_modes(mode_sum_, true, {}, found);
  for (size_t number = 0; number < model_.observations().size(); ++number) {
    const View<double> values = part_of(model_, residual_sum_, number);
    statistics_.add_data(number, values, true, found);
    statistics_.note_residuals(number, values);
    hand_out(model_, number, values, residuals);
  }
  std::vector<Comparison> comparisons(found.size());
  for (size_t i = 0; i < found.size(); ++i) {
    const double whole = expected_[i] / draws;
    if (!(whole > 0)) continue;
    const double spread = std::clamp(squares_[i] / draws - found[i], 0.0, whole);
    const double expected = std::max(whole - spread, 1e-3 * whole);
    // There are half as many pairs as draws.
    comparisons[i] = {found[i], expected, whole, kSpreadError * spread, 4 * spread / draws};
  }
  return statistics_.judge(std::move(comparisons), {});
}

}  // namespace fieldwright
