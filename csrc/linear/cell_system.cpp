#include "linear/cell_system.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "base/random.hpp"
#include "base/vectors.hpp"

namespace fieldwright {

namespace {

// Below this norm of W^½ S W^½ the changes of the field would underflow in single precision.
constexpr double kLeastSingleSignal = 1e-3;

}  // namespace

void PriorDraw::make(const Grid& grid, Transform& transform, ConstView<double> variances,
                     const DrawAddress& address, const Team& team) {
  if (!room.exists()) room = Buffer(std::max(grid.field_size(), grid.mode_count()));
  const View<double> modes{room.data(), grid.mode_count()};
  if (address.has_probe()) {
    copy(team, address.probe, modes);
  } else {
    RandomStream{address.seed, Purpose::kMockSignal, address.draw}.normal(
        team, grid.mode_layout(false), modes);
  }
  grid.for_each_mode(
      team, [=](size_t mode, size_t entry) { modes[mode] *= std::sqrt(variances[entry]); });
  field = {room.data(), grid.field_size()};
  transform.synthesize(modes, field);
}

CellSystem::CellSystem(const Grid& grid, const Prior& prior, ConstView<WhitenedData> observations,
                       const Team& team)
    : grid_(grid),
      team_(team.for_size(grid.field_size())),
      transform_(grid, team),
      observations_(observations.begin(), observations.end()),
      merged_(merge(observations)),
      stretches_(grid, merged_.root_weight, team),
      covariance_(prior.variances()),
      preconditioner_(grid, stretches_, merged_.root_weight, covariance_, team, true),
      products_(transform_, stretches_, preconditioner_,
                {merged_.root_weight, covariance_, preconditioner_.inverse, 1}, team) {
  make_single_products();
}

// Measurements of one cell act as their weighted mean.
WhitenedData CellSystem::merge(ConstView<WhitenedData> observations) {
  WhitenedData merged = observations[0];
  if (observations.size() == 1) return merged;
  merged_weight_ = Buffer(grid_.field_size());
  merged_data_ = Buffer(grid_.field_size());
  team_.for_blocks(grid_.field_size(), [&](size_t begin, size_t end) {
    for (size_t cell = begin; cell < end; ++cell) {
      double weight = 0;
      double weighted_data = 0;
      for (const WhitenedData& observation : observations) {
        weight += observation.root_weight[cell] * observation.root_weight[cell];
        weighted_data += observation.root_weight[cell] * observation.whitened_data[cell];
      }
      merged_weight_[cell] = std::sqrt(weight);
      merged_data_[cell] = weight > 0 ? weighted_data / merged_weight_[cell] : 0;
    }
  });
  merged.root_weight = merged_weight_;
  merged.whitened_data = merged_data_;
  return merged;
}

void CellSystem::make_single_products() {
  const double unit = preconditioner_.largest_weight;
  const double norm = unit * preconditioner_.largest_variance;
  // With an exact preconditioner, one step in double precision does it all.
  if (!grid_.has_float_transforms() || preconditioner_.exact) return;
  if (!(norm >= kLeastSingleSignal && norm <= kLargestSingleNorm)) return;
  single_covariance_ = Array<float>(covariance_.size());
  single_inverse_ = Array<float>(covariance_.size());
  narrow(team_, unit, covariance_, single_covariance_);
  narrow(team_, 1, preconditioner_.inverse, single_inverse_);
  single_weight_ = Array<float>(size());
  stretches_.for_each([&, factor = 1 / std::sqrt(unit)](const Stretch& part) {
    const double* roots = &merged_.root_weight[part.cell];
    float* target = single_weight_.data() + part.start;
#pragma omp simd
    for (size_t i = 0; i < part.length; ++i) target[i] = narrowed(factor * roots[i]);
  });
  single_.emplace(
      transform_, stretches_, preconditioner_,
      CellProducts<float>::Factors{single_weight_, single_covariance_, single_inverse_, unit},
      team_);
}

ErrorGains CellSystem::error_gains() const {
  const double amplitude = std::sqrt(preconditioner_.largest_variance);
  // The singular values of S^½ W^½ (1 + W^½ S W^½)⁻¹ are t / (1 + t²) ≤ ½.
  return {.residual = amplitude / 2,
          .energy = amplitude,
          .least_eigenvalue = preconditioner_.least_eigenvalue};
}

const double* CellSystem::data_of(const Stretch& part) const {
  return drawing_ ? mock_noise_.data() + part.start : merged_.whitened_data.data() + part.cell;
}

void CellSystem::pose(const std::optional<DrawAddress>& address, View<double> field) {
  field_ = field;
  drawing_ = address.has_value();
  if (!address) return;
  address_ = *address;
  if (!mock_noise_.exists()) mock_noise_ = Buffer(size());
  prior_draw_.make(grid_, transform_, covariance_, *address, team_);
  stretches_.for_each([&](const Stretch& part) { draw_noise(*address, part, &field[part.cell]); });
}

// Each observation has noise of its own, which is merged as its data are.
void CellSystem::draw_noise(const DrawAddress& address, const Stretch& part, double* scratch) {
  double* noise = mock_noise_.data() + part.start;
  for (size_t i = 0; i < part.length; ++i) {
    noise[i] = address.with_data ? merged_.whitened_data[part.cell + i] : 0;
  }
  if (address.has_probe()) return;
  for (size_t number = 0; number < observations_.size() && part.length > 0; ++number) {
    RandomStream{address.seed, Purpose::kMockNoise, address.draw, number}.normal(
        grid_.first_cell() + part.cell, {scratch, part.length});
    const double* weights = &observations_[number].root_weight[part.cell];
    for (size_t i = 0; i < part.length; ++i) {
      if (weights[i] != 0) noise[i] += weights[i] / merged_.root_weight[part.cell + i] * scratch[i];
    }
  }
}

double CellSystem::right_hand_side(View<double> b) {
  stretches_.for_each([&](const Stretch& part) {
    std::copy_n(data_of(part), part.length, b.data() + part.start);
    if (!drawing_) return;
    for (size_t i = 0; i < part.length; ++i) {
      b[part.start + i] -= merged_.root_weight[part.cell + i] * prior_draw_.field[part.cell + i];
    }
  });
  return drawing_ ? std::sqrt(dot(team_, prior_draw_.field, prior_draw_.field)) : 0;
}

Product CellSystem::apply(ConstView<double> direction, View<double> product) {
  return products_.apply(direction, product);
}

double CellSystem::precondition(ConstView<double> residual, View<double> result) {
  return products_.precondition(residual, result);
}

// x is the residual of the merged data. Only their differences are taken from the data themselves.
void CellSystem::write_residuals(ConstView<double> x, size_t number, View<double> residuals) {
  const WhitenedData& own = observations_[number];
  fill(team_, residuals, 0);
  stretches_.for_each([&](const Stretch& part) {
    double* target = &residuals[part.cell];
    if (drawing_ && observations_.size() > 1) {
      RandomStream{address_.seed, Purpose::kMockNoise, address_.draw, number}.normal(
          grid_.first_cell() + part.cell, {target, part.length});
    } else {
      std::copy_n(drawing_ ? data_of(part) : &own.whitened_data[part.cell], part.length, target);
    }
    for (size_t i = 0; i < part.length; ++i) {
      const double root = own.root_weight[part.cell + i];
      const double share = root != 0 ? root / merged_.root_weight[part.cell + i] : 0;
      target[i] =
          root != 0 ? (target[i] - share * data_of(part)[i]) + share * x[part.start + i] : 0;
    }
  });
}

double CellSystem::evaluate(ConstView<double> x, View<double> residual) {
  const size_t length = grid_.row_length();
  std::vector<double> squares(grid_.row_count());
  const auto read = [&](size_t row, double* values) {
    const Stretch part = stretches_[row];
    stretches_.expand(part, values,
                      [roots = &merged_.root_weight[part.cell],
                       source = x.data() + part.start](size_t i) { return roots[i] * source[i]; });
  };
  const auto write = [&](size_t row, const double* values) {
    double* field = &field_[row * length];
    std::copy_n(values, length, field);
    if (drawing_) {
      for (size_t i = 0; i < length; ++i) field[i] += prior_draw_.field[row * length + i];
    }
    squares[row] = sum_range(0, length, [=](size_t i) { return field[i] * field[i]; });
    const Stretch part = stretches_[row];
    const double* data = data_of(part);
    for (size_t i = 0; i < part.length; ++i) {
      residual[part.start + i] =
          data[i] - merged_.root_weight[part.cell + i] * field[part.column + i] - x[part.start + i];
    }
  };
  transform_.there_and_back<double>().convolve(covariance_, stretches_.seen_rows(), read,
                                               transform_.all_rows(), write);
  return std::sqrt(team_.sum(std::accumulate(squares.begin(), squares.end(), 0.0)));
}

}  // namespace fieldwright
