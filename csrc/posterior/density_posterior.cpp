#include "posterior/density_posterior.hpp"

#include <Eigen/Core>
#include <algorithm>
#include <cmath>
#include <utility>

#include "base/errors.hpp"
#include "base/vectors.hpp"
#include "spaces/spectra.hpp"

namespace fieldwright {

namespace {

constexpr size_t kChunk = 64;
using Chunk = Eigen::Array<double, kChunk, 1>;

constexpr double kRounding = 1e-14;

// In units of the precision that the prior and the counts give a cell.
constexpr double kFirstStiffness = 3;

// How far inside its domain the Gaussian prior's density is put.
constexpr double kMargin = 1e-12;

DensityModel checked(const Space& space, DensityModel model) {
  require(model.variances.size() == space.entry_shells().size(), "the prior needs a mode table");
  for (const Catalogue& catalogue : model.catalogues) {
    require(catalogue.counts.size() == space.field_size() &&
                (catalogue.expected.size() == 1 || catalogue.expected.size() == space.field_size()),
            "counts and expected counts need one value for each cell");
  }
  for (const Observation& observation : model.measurements) check_shapes(space, observation);
  return model;
}

bool needs_whole_field(const DensityModel& model) {
  const auto is_coupled = [](const Catalogue& catalogue) {
    return catalogue.bias.kind == Bias::Kind::kFiltered ||
           catalogue.bias.kind == Bias::Kind::kFunction;
  };
  return std::ranges::any_of(model.catalogues, is_coupled) ||
         !std::ranges::all_of(model.measurements, &Observation::is_pointwise);
}

// Unbiased counts of a lognormal field: the usual case, which has loops of its own.
bool is_plain(const DensityModel& model) {
  const auto is_unbiased = [](const Catalogue& catalogue) {
    return catalogue.bias.kind == Bias::Kind::kLinear && catalogue.bias.strength == 1;
  };
  return model.lognormal && model.measurements.empty() &&
         std::ranges::all_of(model.catalogues, is_unbiased);
}

// Zero past the values' end. One value stands for all cells.
Chunk chunk_of(ConstView<double> values, size_t first, size_t count) {
  Chunk chunk = Chunk::Zero();
  if (values.size() == 1) {
    std::fill_n(chunk.data(), count, values[0]);
  } else {
    std::copy_n(&values[first], count, chunk.data());
  }
  return chunk;
}

Jet power_law(const Bias& bias, const Jet& density) {
  if (density.value <= 0) return {0, 0, 0};
  const double rate = bias.amplitude * std::pow(density.value, bias.strength);
  const double slope = density.slope / density.value;
  const double curve = density.curve / density.value + (bias.strength - 1) * slope * slope;
  return {rate, rate * bias.strength * slope, rate * bias.strength * curve};
}

}  // namespace

DensityPosterior::DensityPosterior(const Space& space, DensityModel model, const Team& team)
    : space_(space),
      team_(team),
      model_(checked(space, std::move(model))),
      amplitudes_(make_amplitudes(team, model_.variances)),
      latent_gain_(space.synthesis_gain() * std::sqrt(std::ranges::max(model_.variances))),
      cell_variance_(table_variance(space, model_.variances)),
      pass_(space, team, needs_whole_field(model_),
            [this](size_t first, size_t count) { return is_observed(first, count); }),
      tallies_(pass_.parts()),
      latent_(space.field_size()),
      weights_(space.field_size()),
      coupled_(make_coupled_terms(space, pass_.transform(), model_, team)) {
  fill(team, latent_, model_.mean);
  for (const Catalogue& catalogue : model_.catalogues) {
    const bool called = catalogue.bias.kind == Bias::Kind::kFunction;
    rates_.emplace_back(called ? 3 * space.field_size() : 0);
  }
  if (needs_whole_field(model_)) {
    for (Buffer* buffer : {&density_, &pushed_, &pulled_}) *buffer = Buffer(space.field_size());
  }
  if (!model_.lognormal) {
    multipliers_ = Buffer(space.field_size());
    fill(team, multipliers_, 0);
    stiffness_ = kFirstStiffness;
  }
}

bool DensityPosterior::is_observed(size_t first_cell, size_t count) const {
  const auto any = [=](ConstView<double> values) {
    return std::ranges::any_of(values.size() > 1 ? values.subspan(first_cell, count) : values,
                               [](double value) { return value != 0; });
  };
  return !model_.lognormal || std::ranges::any_of(model_.catalogues, any, &Catalogue::expected) ||
         std::ranges::any_of(model_.measurements, [&](const Observation& observation) {
           return !observation.is_pointwise() || any(observation.root_weight);
         });
}

// The density as a function of s, given its value.
Jet DensityPosterior::link(double density) const {
  return model_.lognormal ? Jet{density, density, density} : Jet{density, 1, 0};
}

double DensityPosterior::least_density(size_t cell) const {
  double least = 0;
  for (const Catalogue& catalogue : model_.catalogues) {
    if (catalogue.bias.kind != Bias::Kind::kLinear || catalogue.expected_in(cell) == 0) continue;
    least = std::max(least, 1 - 1 / catalogue.bias.strength);
  }
  return least;
}

double DensityPosterior::penalty(size_t cell) const {
  double precision = cell_variance_ > 0 ? 1 / cell_variance_ : 1;
  for (const Catalogue& catalogue : model_.catalogues) precision += catalogue.expected_in(cell);
  for (const Observation& observation : model_.measurements) {
    if (observation.is_pointwise()) precision += std::pow(observation.root_weight[cell], 2);
  }
  return stiffness_ * precision;
}

void DensityPosterior::add_counts(size_t number, size_t first_cell, ConstView<double> densities,
                                  View<CellEnergy> cells) const {
  const Catalogue& catalogue = model_.catalogues[number];
  const Bias& bias = catalogue.bias;
  const auto add = [&, floor = bias.floor](const auto& rate_of) {
    for (size_t i = 0; i < cells.size(); ++i) {
      const size_t cell = first_cell + i;
      const double expected = catalogue.expected_in(cell);
      if (expected == 0) continue;
      cells[i] += poisson_energy(catalogue.counts[cell], expected,
                                 rate_of(link(densities[i]), cell), floor);
    }
  };
  if (bias.kind == Bias::Kind::kLinear) {
    add([b = bias.strength](const Jet& density, size_t) {
      return Jet{(1 - b) + b * density.value, b * density.slope, b * density.curve};
    });
  } else if (bias.kind == Bias::Kind::kPowerLaw) {
    add([&](const Jet& density, size_t) { return power_law(bias, density); });
  } else if (bias.kind == Bias::Kind::kFunction) {
    add([&rates = rates_[number], n = space_.field_size()](const Jet& density, size_t cell) {
      return Jet{
          rates[cell], rates[n + cell] * density.slope,
          rates[n + cell] * density.curve + rates[2 * n + cell] * density.slope * density.slope};
    });
  }
}

void DensityPosterior::add_other_terms(size_t first_cell, ConstView<double> densities,
                                       View<CellEnergy> cells) const {
  for (const Observation& data : model_.measurements) {
    if (!data.is_pointwise()) continue;
    for (size_t i = 0, cell = first_cell; i < cells.size(); ++i, ++cell) {
      cells[i] +=
          gaussian_energy(data.whitened_data[cell], data.root_weight[cell], link(densities[i]));
    }
  }
  for (size_t i = 0, cell = first_cell; !coupled_.empty() && i < cells.size(); ++i, ++cell) {
    const Jet density = link(densities[i]);
    const double curve = pulled_[cell] * density.curve;
    cells[i] += {0, pulled_[cell] * density.slope, curve, std::abs(curve)};
  }
  for (size_t i = 0, cell = first_cell; stiffness_ > 0 && i < cells.size(); ++i, ++cell) {
    const double strength = penalty(cell);
    const double force = multipliers_[cell] + strength * (least_density(cell) - densities[i]);
    if (force > 0) cells[i] += {force * force / (2 * strength), -force, strength, strength};
  }
}

// Turns a part of s − mean into the energy's gradient. With a damping it also keeps s and weights.
void DensityPosterior::evaluate_part(size_t first_cell, View<double> values, const double* damping,
                                     Tally& tally) {
  Tally sums;
  for (size_t start = 0; start < values.size(); start += kChunk) {
    const size_t count = std::min(kChunk, values.size() - start);
    const size_t first = first_cell + start;
    double* latent = &values[start];
    Chunk chunk = Chunk::Zero();
    for (size_t i = 0; i < count; ++i) chunk.data()[i] = latent[i] += model_.mean;
    if (model_.lognormal) {
      chunk = chunk.exp();
    } else {
      chunk += 1;
    }
    const ConstView<double> densities{chunk.data(), count};
    std::array<CellEnergy, kChunk> cells{};
    for (size_t number = 0; number < model_.catalogues.size(); ++number) {
      add_counts(number, first, densities, {cells.data(), count});
    }
    add_other_terms(first, densities, {cells.data(), count});
    for (size_t i = 0; damping != nullptr && i < count; ++i) {
      const double slope = link(densities[i]).slope;
      const double change = slope * (latent[i] - latent_[first + i]);
      sums.field += (densities[i] - 1) * (densities[i] - 1);
      sums.change += change * change;
      sums.latent += latent[i] * latent[i];
      sums.steepest = std::max(sums.steepest, slope);
      sums.magnitude += std::abs(cells[i].value) + std::abs(cells[i].curve);
      latent_[first + i] = latent[i];
      weights_[first + i] = cells[i].weight(*damping);
      sums.heaviest = std::max(sums.heaviest, std::abs(weights_[first + i]));
    }
    for (size_t i = 0; i < count; ++i) {
      sums.energy += cells[i].value;
      latent[i] = cells[i].slope;
    }
  }
  tally = sums;
}

// The same as poisson_energy() gives for one plain catalogue with no floor, but without branches.
void DensityPosterior::evaluate_plain_part(size_t first_cell, View<double> values, double damping,
                                           Tally& tally) {
  const Catalogue& catalogue = model_.catalogues[0];
  Tally sums;
  for (size_t start = 0; start < values.size(); start += kChunk) {
    const size_t count = std::min(kChunk, values.size() - start);
    const size_t first = first_cell + start;
    Chunk densities = Chunk::Zero();
    double* latent = &values[start];
    for (size_t i = 0; i < count; ++i) densities.data()[i] = latent[i] += model_.mean;
    densities = densities.exp();
    const Chunk expected = chunk_of(catalogue.expected, first, count);
    const Chunk counts = chunk_of(catalogue.counts, first, count);
    Chunk ratios;
#pragma omp simd
    for (size_t i = 0; i < kChunk; ++i) {
      const bool counted = expected.data()[i] != 0 && counts.data()[i] > 0;
      ratios.data()[i] = counted ? counts.data()[i] / expected.data()[i] : 1;
    }
    const Chunk logs = ratios.log();
    const auto add_up = [=](const auto& term) { return sum_range(0, count, term); };
    double* kept = &latent_[first];
    double* weights = &weights_[first];
    const double* density = densities.data();
    sums.field += add_up([=](size_t i) { return (density[i] - 1) * (density[i] - 1); });
    sums.latent += add_up([=](size_t i) { return latent[i] * latent[i]; });
    sums.change += add_up([=](size_t i) {
      const double change = density[i] * (latent[i] - kept[i]);
      kept[i] = latent[i];
      return change * change;
    });
    Chunk energies = Chunk::Zero();
    Chunk means = Chunk::Zero();
#pragma omp simd
    for (size_t i = 0; i < count; ++i) {
      const double expectation = expected.data()[i];
      const double found = expectation != 0 ? counts.data()[i] : 0;
      const double mean = expectation != 0 ? expectation * density[i] : 0;
      const double deficit = found > 0 ? logs.data()[i] - latent[i] : 0;
      const double secant = deficit > 1e-3 ? (found - mean) / deficit : mean;
      energies.data()[i] = mean - found + found * deficit;
      means.data()[i] = mean;
      weights[i] = CellEnergy{.curve = mean, .damped = secant}.weight(damping);
      latent[i] = mean - found;
    }
    sums.energy += energies.sum();
    sums.magnitude += energies.abs().sum() + means.sum();
    for (size_t i = count; i < kChunk; ++i) densities.data()[i] = 0;
    sums.steepest = std::max(sums.steepest, densities.maxCoeff());
    sums.heaviest = std::max(sums.heaviest, chunk_of(weights_, first, count).maxCoeff());
  }
  tally = sums;
}

double DensityPosterior::evaluate_coupled(ConstView<double> fluctuation, double damping) {
  for_each_index(team_, density_.size(), [&](size_t i) {
    const double latent = model_.mean + fluctuation[i];
    density_[i] = model_.lognormal ? std::exp(latent) : 1 + latent;
    pulled_[i] = 0;
  });
  for (size_t number = 0; number < rates_.size(); ++number) {
    if (!rates_[number].empty()) model_.catalogues[number].bias.function(density_, rates_[number]);
  }
  double energy = 0;
  for (const auto& term : coupled_) energy += term->evaluate(density_, damping, pulled_);
  return energy;
}

DensityPosterior::Tally DensityPosterior::evaluate_all(ConstView<double> x, const double* damping,
                                                       View<double> gradient) {
  std::ranges::fill(tallies_, Tally{});
  Tally total{.energy = dot(team_, x, x) / 2};
  const RoundTrip trip{x, amplitudes_, amplitudes_, 1, gradient};
  const bool plain = damping != nullptr && is_plain(model_) && model_.catalogues.size() == 1 &&
                     model_.catalogues[0].bias.floor == 0;
  const auto change = [&](size_t part, size_t first_cell, View<double> values) {
    if (plain) {
      evaluate_plain_part(first_cell, values, *damping, tallies_[part]);
    } else {
      evaluate_part(first_cell, values, damping, tallies_[part]);
    }
  };
  const auto preview = [&](ConstView<double> field) {
    total.energy += evaluate_coupled(field, damping != nullptr ? *damping : 0);
  };
  if (density_.empty()) {
    pass_.run(trip, damping != nullptr, change);
  } else {
    pass_.run(trip, preview, change);
  }
  total.magnitude = std::abs(total.energy);
  for (const Tally& part : tallies_) {
    total = {total.energy + part.energy,
             total.magnitude + part.magnitude,
             total.field + part.field,
             total.change + part.change,
             total.latent + part.latent,
             std::max(total.steepest, part.steepest),
             std::max(total.heaviest, part.heaviest)};
  }
  return total;
}

Objective::Evaluation DensityPosterior::evaluate(ConstView<double> x, double damping,
                                                 View<double> gradient) {
  balanced_ = false;
  const Tally total = evaluate_all(x, &damping, gradient);
  heaviest_ = total.heaviest;
  const double field = std::sqrt(total.field) + 1e-300;
  return {total.energy, kRounding * total.magnitude, std::sqrt(total.change) / field,
          latent_gain_ / (std::sqrt(total.latent) + 1e-300), total.steepest * latent_gain_ / field};
}

double DensityPosterior::energy(ConstView<double> x, View<double> gradient, bool wanted) {
  if (wanted || !is_plain(model_)) {
    return evaluate_all(x, nullptr, gradient).energy;
  }
  // The gradient alone needs no logarithm and no branch (Kitaura et al. 2010, Eq. 29).
  const auto force = [&](size_t, size_t first_cell, View<double> values) {
    for (size_t start = 0; start < values.size(); start += kChunk) {
      const size_t count = std::min(kChunk, values.size() - start);
      double* slopes = &values[start];
      Chunk densities = Chunk::Zero();
      std::copy_n(slopes, count, densities.data());
      densities = (densities + model_.mean).exp();
      std::fill_n(slopes, count, 0.0);
      for (const Catalogue& catalogue : model_.catalogues) {
        const double* counts = &catalogue.counts[first_cell + start];
        const auto add = [&](const auto& expected) {
#pragma omp simd
          for (size_t i = 0; i < count; ++i)
            slopes[i] += expected(i) * densities.data()[i] - counts[i];
        };
        if (catalogue.expected.size() > 1) {
          add([expected = &catalogue.expected[first_cell + start]](size_t i) {
            return expected[i];
          });
        } else {
          add([expected = catalogue.expected[0]](size_t) { return expected; });
        }
      }
    }
  };
  pass_.run({x, amplitudes_, amplitudes_, 1, gradient}, false, force);
  return 0;
}

Product DensityPosterior::apply_curvature(ConstView<double> direction, View<double> product) {
  const RoundTrip trip{direction, amplitudes_, amplitudes_, 1, product};
  const auto weigh = [&](size_t, size_t first_cell, View<double> values) {
    const double* weights = &weights_[first_cell];
#pragma omp simd
    for (size_t i = 0; i < values.size(); ++i) values[i] *= weights[i];
    for (size_t i = 0, cell = first_cell; !coupled_.empty() && i < values.size(); ++i, ++cell) {
      values[i] += link(density_[cell]).slope * pulled_[cell];
    }
  };
  const auto couple = [&](ConstView<double> field) {
    for_each_index(team_, field.size(), [&](size_t i) {
      pushed_[i] = link(density_[i]).slope * field[i];
      pulled_[i] = 0;
    });
    for (const auto& term : coupled_) term->add_curvature(pushed_, pulled_);
  };
  const FilterSums sums =
      coupled_.empty() ? pass_.run(trip, false, weigh) : pass_.run(trip, couple, weigh);
  return {sums.quadratic, std::sqrt(sums.squared)};
}

Products<float>* DensityPosterior::single_curvature() {
  const double norm = heaviest_ * latent_gain_ * latent_gain_;
  if (!pass_.has_floats() || !(norm > 0 && norm <= kLargestSingleNorm)) return nullptr;
  if (!single_) {
    const auto balance = [this]() -> const Balance& {
      prepare_preconditioner();
      return balance_;
    };
    single_.emplace(pass_, amplitudes_, balance, team_);
  }
  single_->set_weights(weights_);
  return &*single_;
}

// With v the prior variance of a cell, D² = (1 + w̄ v) / (1 + W v) and T² = 1 / (1 + w̄ S).
void DensityPosterior::prepare_preconditioner() {
  if (std::exchange(balanced_, true)) return;
  if (balance_.cells.empty()) {
    balance_.cells = Array<float>(space_.field_size());
    balance_.table = Buffer(amplitudes_.size());
    unit_table_ = make_table(space_, team_, [](size_t) { return 1.0; });
  }
  if (!coupled_.empty()) fill(team_, pushed_, 0);
  for (const auto& term : coupled_) term->add_diagonal(pushed_);
  const auto strength = [&](size_t i) {
    const double coupling =
        coupled_.empty() ? 0 : pushed_[i] * std::pow(link(density_[i]).slope, 2);
    return 1 + std::max(weights_[i] + coupling, 0.0) * cell_variance_;
  };
  const size_t cells = balance_.cells.size();
  const double typical =
      std::exp(sum_each_index(team_, cells, [&](size_t i) { return std::log(strength(i)); }) /
               static_cast<double>(cells));
  for_each_index(team_, cells, [&](size_t i) {
    balance_.cells[i] = static_cast<float>(std::sqrt(typical / strength(i)));
  });
  const double weight = cell_variance_ > 0 ? (typical - 1) / cell_variance_ : 0;
  for_each_index(team_, amplitudes_.size(), [&](size_t entry) {
    balance_.table[entry] = 1 / std::sqrt(1 + weight * model_.variances[entry]);
  });
}

double DensityPosterior::precondition(ConstView<double> residual, View<double> result) {
  prepare_preconditioner();
  const auto scale = [&](size_t, size_t first_cell, View<double> values) {
    const float* balance = &balance_.cells[first_cell];
    for (size_t i = 0; i < values.size(); ++i) values[i] = values[i] * balance[i] * balance[i];
  };
  return pass_.run({residual, balance_.table, balance_.table, 0, result}, true, scale).quadratic;
}

void DensityPosterior::apply_root(ConstView<double> input, View<double> output, bool transposed) {
  prepare_preconditioner();
  const auto scale = [&](size_t, size_t first_cell, View<double> values) {
    const float* balance = &balance_.cells[first_cell];
    for (size_t i = 0; i < values.size(); ++i) values[i] *= balance[i];
  };
  const Buffer& first = transposed ? balance_.table : unit_table_;
  const Buffer& last = transposed ? unit_table_ : balance_.table;
  pass_.run({input, first, last, 0, output}, true, scale);
}

void DensityPosterior::drop_negative_curvature() {
  for_each_index(team_, weights_.size(),
                 [&](size_t i) { weights_[i] = std::max(weights_[i], 0.0); });
}

void DensityPosterior::draw_score(std::uint64_t seed, std::uint64_t draw, View<double> pull) {
  if (!coupled_.empty()) fill(team_, pulled_, 0);
  for (size_t term = 0; term < coupled_.size(); ++term) {
    coupled_[term]->add_noise({seed, Purpose::kMockNoise, draw, 1 + term}, pulled_);
  }
  RandomStream{seed, Purpose::kMockSignal, draw}.normal(team_, pull);
  const auto noise = [&](size_t, size_t first_cell, View<double> values) {
    RandomStream{seed, Purpose::kMockNoise, draw}.normal(first_cell, values);
    for (size_t i = 0, cell = first_cell; i < values.size(); ++i, ++cell) {
      values[i] *= std::sqrt(weights_[cell]);
      if (!coupled_.empty()) values[i] += link(density_[cell]).slope * pulled_[cell];
    }
  };
  pass_.run({pull, amplitudes_, amplitudes_, 1, pull}, !coupled_.empty(), noise);
}

double DensityPosterior::tighten_domain() {
  if (stiffness_ == 0) return 0;
  const double squares = sum_each_index(team_, latent_.size(), [&](size_t cell) {
    const double strength = penalty(cell);
    const double shift =
        std::max(least_density(cell) - 1 - latent_[cell], -multipliers_[cell] / strength);
    multipliers_[cell] = std::max(multipliers_[cell] + strength * shift, 0.0);
    return shift * shift;
  });
  return squares > 0 ? std::sqrt(squares / dot(team_, latent_, latent_)) : 0;
}

void DensityPosterior::synthesize(View<double> x, View<double> field) {
  const auto keep = [=](size_t, size_t first_cell, View<double> values) {
    std::ranges::copy(values, &field[first_cell]);
  };
  pass_.run({x, amplitudes_, amplitudes_, 0, x}, true, keep);
}

void DensityPosterior::write_contrast(View<double> field) const {
  for_each_index(team_, field.size(), [&](size_t i) {
    field[i] = model_.lognormal ? std::expm1(latent_[i])
                                : std::max(latent_[i], least_density(i) - 1 + kMargin);
  });
}

}  // namespace fieldwright
