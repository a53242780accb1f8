#include "inference/cell_system.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "base/random.hpp"
#include "base/vectors.hpp"
#include "spaces/spectra.hpp"

namespace fieldwright {

namespace {

constexpr size_t kTaskCells = 32768;

// D stays in the range of a float.
constexpr double kWidestBalance = 1e30;

// The slowest modes are long waves, whose variance is above a cell's. On surveys this factor saves
// about a sixth of the iterations.
constexpr double kVarianceFactor = 2;

}  // namespace

CellSystem::CellSystem(const Grid& grid, ConstView<double> variances,
                       ConstView<Observation> observations, const Threads& threads)
    : grid_(grid),
      threads_(threads.for_size(grid.field_size())),
      transform_(grid, threads),
      observations_(observations.begin(), observations.end()),
      root_weight_(observations[0].root_weight),
      whitened_data_(observations[0].whitened_data),
      first_columns_(grid.row_count(), 0),
      starts_(grid.row_count() + 1, 0),
      seen_rows_(transform_.all_rows()),
      row_sums_(grid.row_count(), 0.0),
      covariance_(variances.size()) {
  copy(threads_, variances, covariance_);
  if (observations.size() > 1) merge(observations);
  seen_rows_ = find_stretches();
  make_preconditioner();
}

// Measurements of one cell act as their weighted mean.
void CellSystem::merge(ConstView<Observation> observations) {
  merged_weight_ = Buffer(grid_.field_size());
  merged_data_ = Buffer(grid_.field_size());
  threads_.for_blocks(grid_.field_size(), [&](size_t begin, size_t end) {
    for (size_t cell = begin; cell < end; ++cell) {
      double weight = 0;
      double weighted_data = 0;
      for (const Observation& observation : observations) {
        weight += observation.root_weight[cell] * observation.root_weight[cell];
        weighted_data += observation.root_weight[cell] * observation.whitened_data[cell];
      }
      merged_weight_[cell] = std::sqrt(weight);
      merged_data_[cell] = weight > 0 ? weighted_data / merged_weight_[cell] : 0;
    }
  });
  root_weight_ = merged_weight_;
  whitened_data_ = merged_data_;
}

RowSet CellSystem::find_stretches() {
  const size_t length = grid_.row_length();
  std::vector<size_t> lengths(grid_.row_count());
  for_stretches([&](size_t row, const Stretch&) {
    const double* weights = &root_weight_[row * length];
    size_t first = 0;
    size_t last = length;
    while (first < last && weights[first] == 0) ++first;
    while (first < last && weights[last - 1] == 0) --last;
    first_columns_[row] = first < last ? first : 0;
    lengths[row] = last - first;
  });
  std::partial_sum(lengths.begin(), lengths.end(), starts_.begin() + 1);
  return {grid_, [&](size_t row) { return lengths[row] > 0; }};
}

void CellSystem::make_preconditioner() {
  const double prior_variance = kVarianceFactor * table_variance(grid_, covariance_);
  // 1 + w̄ σ² is the geometric mean of 1 + W σ² over the observed cells.
  for_stretches([&](size_t row, const Stretch& part) {
    const double* weights = &root_weight_[part.cell];
    row_sums_[row] = sum_range(0, part.length, [=](size_t i) { return weights[i] != 0 ? 1 : 0; });
  });
  const double observed = std::max(total_of_rows(), 1.0);
  for_stretches([&](size_t row, const Stretch& part) {
    const double* weights = &root_weight_[part.cell];
    row_sums_[row] = sum_range(0, part.length, [=](size_t i) {
      return std::log(1 + weights[i] * weights[i] * prior_variance);
    });
  });
  const double typical = std::exp(total_of_rows() / observed);
  const double mean_weight = prior_variance > 0 ? (typical - 1) / prior_variance : 0;
  inverse_ = Buffer(covariance_.size());
  for_each_index(threads_, inverse_.size(), [&](size_t entry) {
    inverse_[entry] = 1 / (1 + mean_weight * covariance_[entry]);
  });

  balance_ = Array<float>(size());
  for_stretches([&](size_t row, const Stretch& part) {
    double least = kWidestBalance;
#pragma omp simd reduction(min : least)
    for (size_t i = 0; i < part.length; ++i) {
      const double weight = root_weight_[part.cell + i];
      const double balance = std::clamp(std::sqrt(typical / (1 + weight * weight * prior_variance)),
                                        1 / kWidestBalance, kWidestBalance);
      balance_[part.start + i] = weight != 0 ? static_cast<float>(balance) : 0;
      least = std::min(least, balance);
    }
    row_sums_[row] = least;
  });
  const double least_balance = std::ranges::min(row_sums_);
  const double largest = std::ranges::max(covariance_);
  // The singular values of S^½ W^½ (1 + W^½ S W^½)⁻¹ are t / (1 + t²) ≤ ½.
  gains_ = {.residual = std::sqrt(largest) / 2,
            .energy = std::sqrt(largest),
            .least_eigenvalue = least_balance * least_balance / (1 + mean_weight * largest)};
}

void CellSystem::for_stretches(FunctionRef<void(size_t, const Stretch&)> body) const {
  const size_t rows = grid_.row_count();
  const size_t per_task = ceil_div(kTaskCells, grid_.row_length());
  threads_.for_tasks(ceil_div(rows, per_task), [&](size_t task, size_t) {
    for (size_t row = task * per_task; row < std::min(rows, (task + 1) * per_task); ++row) {
      body(row, stretch(row));
    }
  });
}

double CellSystem::total_of_rows() const {
  return std::accumulate(row_sums_.begin(), row_sums_.end(), 0.0);
}

// A whole row of weights × vector.
template <typename Weight>
void CellSystem::expand(const Stretch& part, const Weight* weights, ConstView<double> vector,
                        double* values) const {
  const double* source = vector.data() + part.start;
  double* target = std::fill_n(values, part.column, 0.0);
#pragma omp simd
  for (size_t i = 0; i < part.length; ++i) target[i] = weights[i] * source[i];
  std::fill(target + part.length, values + grid_.row_length(), 0.0);
}

const double* CellSystem::data_of(const Stretch& part) const {
  return drawing_ ? mock_noise_.data() + part.start : whitened_data_.data() + part.cell;
}

void CellSystem::pose(const std::optional<DrawAddress>& address, View<double> field) {
  field_ = field;
  drawing_ = address.has_value();
  if (!address) return;
  if (prior_draw_.empty()) {
    prior_draw_ = Buffer(grid_.field_size());
    mock_noise_ = Buffer(size());
  }
  // The field is free until the solve, so it holds the modes.
  if (address->probe.empty()) {
    RandomStream{address->seed, Purpose::kMockSignal, address->draw}.normal(threads_, field);
  } else {
    copy(threads_, address->probe, field);
  }
  grid_.for_each_mode(threads_, [=, table = covariance_.data()](size_t mode, size_t entry) {
    field[mode] *= std::sqrt(table[entry]);
  });
  transform_.synthesize(field, prior_draw_);
  for_stretches(
      [&](size_t, const Stretch& part) { draw_noise(*address, part, &field[part.cell]); });
}

// Each observation has noise of its own, which is merged as its data are.
void CellSystem::draw_noise(const DrawAddress& address, const Stretch& part, double* scratch) {
  double* noise = mock_noise_.data() + part.start;
  for (size_t i = 0; i < part.length; ++i) {
    noise[i] = address.with_data ? whitened_data_[part.cell + i] : 0;
  }
  if (!address.probe.empty()) return;
  for (size_t number = 0; number < observations_.size() && part.length > 0; ++number) {
    RandomStream{address.seed, Purpose::kMockNoise, address.draw, number}.normal(
        part.cell, {scratch, part.length});
    const double* weights = &observations_[number].root_weight[part.cell];
    for (size_t i = 0; i < part.length; ++i) {
      if (weights[i] != 0) noise[i] += weights[i] / root_weight_[part.cell + i] * scratch[i];
    }
  }
}

double CellSystem::right_hand_side(View<double> b) {
  for_stretches([&](size_t, const Stretch& part) {
    std::copy_n(data_of(part), part.length, b.data() + part.start);
    if (!drawing_) return;
    for (size_t i = 0; i < part.length; ++i) {
      b[part.start + i] -= root_weight_[part.cell + i] * prior_draw_[part.cell + i];
    }
  });
  return drawing_ ? std::sqrt(dot(threads_, prior_draw_, prior_draw_)) : 0;
}

LinearSystem::Product CellSystem::apply(ConstView<double> direction, View<double> product) {
  std::ranges::fill(row_sums_, 0.0);
  const auto read = [&](size_t row, double* values) {
    const Stretch part = stretch(row);
    expand(part, &root_weight_[part.cell], direction, values);
  };
  const auto write = [&](size_t row, const double* values) {
    const Stretch part = stretch(row);
    const double* weights = &root_weight_[part.cell];
    const double* source = &direction[part.start];
    double* target = &product[part.start];
    row_sums_[row] = sum_range(0, part.length, [=, field = values + part.column](size_t i) {
      target[i] = source[i] + weights[i] * field[i];
      return source[i] * source[i];
    });
  };
  const FilterSums sums = transform_.convolve(covariance_, seen_rows_, read, seen_rows_, write);
  return {total_of_rows() + sums.quadratic, std::sqrt(sums.squared)};
}

double CellSystem::precondition(ConstView<double> residual, View<double> result) {
  const auto read = [&](size_t row, double* values) {
    const Stretch part = stretch(row);
    expand(part, &balance_[part.start], residual, values);
  };
  const auto write = [&](size_t row, const double* values) {
    const Stretch part = stretch(row);
    const float* balance = &balance_[part.start];
    const double* source = values + part.column;
    double* target = &result[part.start];
#pragma omp simd
    for (size_t i = 0; i < part.length; ++i) target[i] = balance[i] * source[i];
  };
  return transform_.convolve(inverse_, seen_rows_, read, seen_rows_, write).quadratic;
}

double CellSystem::evaluate(ConstView<double> x, View<double> residual) {
  const size_t length = grid_.row_length();
  const auto read = [&](size_t row, double* values) {
    const Stretch part = stretch(row);
    expand(part, &root_weight_[part.cell], x, values);
  };
  const auto write = [&](size_t row, const double* values) {
    double* field = &field_[row * length];
    std::copy_n(values, length, field);
    if (drawing_) {
      for (size_t i = 0; i < length; ++i) field[i] += prior_draw_[row * length + i];
    }
    row_sums_[row] = sum_range(0, length, [=](size_t i) { return field[i] * field[i]; });
    const Stretch part = stretch(row);
    const double* data = data_of(part);
    for (size_t i = 0; i < part.length; ++i) {
      residual[part.start + i] =
          data[i] - root_weight_[part.cell + i] * field[part.column + i] - x[part.start + i];
    }
  };
  transform_.convolve(covariance_, seen_rows_, read, transform_.all_rows(), write);
  return std::sqrt(total_of_rows());
}

}  // namespace fieldwright
