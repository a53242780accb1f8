#include "posterior/bright_cells.hpp"

#include <Eigen/Cholesky>
#include <algorithm>
#include <cmath>
#include <utility>

#include "base/vectors.hpp"
#include "model/gain_solver.hpp"
#include "spaces/spectra.hpp"

namespace fieldwright {

namespace {

// A cell's strength is its curvature times its prior variance. Above the first, it is bright. The
// choice stands until a cell that was left out is stronger than the second times what it was made
// for. With cells above the third left out, or more than this share of the total, CG gains too
// little.
constexpr double kBright = 1;
constexpr double kOvertaking = 5;
constexpr double kStrongestLeft = 1000;
constexpr double kShareLeft = 0.01;

// The block has at most this many cells times the cube root of all, so that the cost of its
// factorisation grows as that of an iteration. On 3C 279, 12 was no quicker.
constexpr double kCellsPerRoot = 16;

// Of M's diagonal, by which it may differ from a function of the lag.
constexpr double kShiftTolerance = 1e-6;

// Of C's diagonal. It keeps the result positive definite in spite of rounding.
constexpr double kRidge = 1e-7;

constexpr Eigen::Index kPanel = 64;

Buffer column_of(Likelihood& likelihood, size_t cell) {
  const Model& model = likelihood.model();
  std::vector<double> unit(model.space().field_size(), 0.0);
  unit[cell] = 1;
  Buffer column(unit.size());
  fill(model.team(), column, 0);
  likelihood.add_coupled_curvature(unit, column);
  return column;
}

}  // namespace

BrightCells::BrightCells(const Grid& grid, const Model& model) : model_(model) {
  std::ranges::transform(grid.shape(), shape_.begin(),
                         [](size_t length) { return static_cast<std::ptrdiff_t>(length); });
}

std::unique_ptr<BrightCells> BrightCells::make(Likelihood& likelihood) {
  const Model& model = likelihood.model();
  if (model.team().is_distributed()) return nullptr;  // its block joins cells of all slabs
  const auto* grid = dynamic_cast<const Grid*>(&model.space());
  const bool constant = std::ranges::all_of(model.observations(), [](const Observation& each) {
    return each.is_cellwise() || (each.noise->is_gaussian() && each.bias.is_linear());
  });
  if (grid == nullptr || !constant || !likelihood.has_coupled_terms()) return nullptr;
  // Unknown gains take a part of the curvature, but leave most directions nearly as they are.
  std::optional<Model> calibrated;
  std::optional<Likelihood> of_calibrated;
  Likelihood* source = &likelihood;
  if (std::ranges::any_of(model.observations(), has_gains)) {
    std::vector<Observation> observations = model.observations();
    std::ranges::transform(observations, observations.begin(), without_gains);
    source = &of_calibrated.emplace(calibrated.emplace(Prior(*grid, {}, 0, model.team()),
                                                       model.link(), model.field(),
                                                       std::move(observations), model.team()));
  }
  auto made = std::make_unique<BrightCells>(*grid, model);
  const Place& shape = made->shape_;
  const Place inside{shape[0] / 3, shape[1] / 2, 2 * shape[2] / 5};
  const Buffer tested = column_of(*source, made->cell_at(inside));
  const double allowed = kShiftTolerance * tested[made->cell_at(inside)];
  for (size_t corner = 0; corner < made->columns_.size(); ++corner) {
    if (corner >= 2 && shape[1] == 1) break;
    const size_t cell =
        made->cell_at({0, corner >= 2 ? shape[1] - 1 : 0, corner % 2 != 0 ? shape[2] - 1 : 0});
    made->columns_[corner] = column_of(*source, cell);
    if (!(std::abs(made->columns_[corner][cell] - allowed / kShiftTolerance) < allowed))
      return nullptr;
  }
  for (size_t cell = 0; cell < tested.size(); ++cell) {
    if (std::abs(made->normal_entry(made->place(cell), inside) - tested[cell]) > allowed)
      return nullptr;
  }
  return made;
}

BrightCells::Place BrightCells::place(size_t cell) const {
  const auto index = static_cast<std::ptrdiff_t>(cell);
  return {index / shape_[2] / shape_[1], index / shape_[2] % shape_[1], index % shape_[2]};
}

size_t BrightCells::cell_at(const Place& place) const {
  return static_cast<size_t>((place[0] * shape_[1] + place[1]) * shape_[2] + place[2]);
}

// Without branches, since the signs of the lags cannot be foreseen.
inline double BrightCells::normal_entry(const Place& one, const Place& other) const {
  const std::ptrdiff_t sign = one[0] < other[0] ? -1 : 1;
  Place lag{sign * (one[0] - other[0]), sign * (one[1] - other[1]), sign * (one[2] - other[2])};
  const auto up = static_cast<std::ptrdiff_t>(lag[1] < 0);
  const auto left = static_cast<std::ptrdiff_t>(lag[2] < 0);
  lag[1] += up * (shape_[1] - 1);
  lag[2] += left * (shape_[2] - 1);
  return columns_[static_cast<size_t>(2 * up + left)][cell_at(lag)];
}

bool BrightCells::invert_covariance(Transform& transform) {
  const Space& space = model_.space();
  if (covariance_.empty()) {
    covariance_ = Buffer(space.field_size());
    Buffer modes(space.mode_count());
    fill(model_.team(), covariance_, 0);
    covariance_[0] = 1;
    transform.adjoint(covariance_, modes);
    scale_modes(space, model_.team(), model_.prior().variances(), modes, modes);
    transform.synthesize(modes, covariance_);
  }
  const size_t count = cells_.size();
  const auto rows = static_cast<Eigen::Index>(count);
  std::vector<Place> places(count);
  std::ranges::transform(cells_, places.begin(), [&](size_t cell) { return place(cell); });
  Eigen::MatrixXd block(rows, rows);
  normal_ = Buffer(count * count);
  for (size_t j = 0; j < count; ++j) {
    for (size_t i = j; i < count; ++i) {
      Place lag{};  // the covariance is even along each axis
      for (size_t axis = 0; axis < 3; ++axis)
        lag[axis] = std::abs(places[i][axis] - places[j][axis]);
      block.data()[j * count + i] = covariance_[cell_at(lag)] * (i == j ? 1 + kRidge : 1);
      normal_[j * count + i] = normal_entry(places[i], places[j]);
    }
  }
  const Eigen::LLT<Eigen::Ref<Eigen::MatrixXd>> factor(block);
  precision_ = Buffer(count * count);
  Eigen::Map<Eigen::MatrixXd> inverse(precision_.data(), rows, rows);
  inverse.setIdentity();
  // The lower half of a column needs only the factor's later rows.
  for (Eigen::Index first = 0; first < rows; first += kPanel) {
    const Eigen::Index rest = rows - first;
    const Eigen::Ref<const Eigen::MatrixXd> later = block.bottomRightCorner(rest, rest);
    Eigen::Ref<Eigen::MatrixXd> panel = inverse.block(first, first, rest, std::min(kPanel, rest));
    later.triangularView<Eigen::Lower>().solveInPlace(panel);
    later.transpose().triangularView<Eigen::Upper>().solveInPlace(panel);
  }
  return factor.info() == Eigen::Success;
}

bool BrightCells::choose(ConstView<double> slopes, ConstView<double> weights,
                         Transform& transform) {
  const double variance = model_.prior().cell_variance();
  const auto strength = [=, diagonal = columns_[0][0]](size_t i) {
    return (slopes[i] * slopes[i] * diagonal + std::max(weights[i], 0.0)) * variance;
  };
  std::vector<std::pair<double, size_t>> bright;
  for (size_t cell = 0; cell < slopes.size(); ++cell) {
    if (strength(cell) > kBright) bright.emplace_back(-strength(cell), cell);
  }
  const auto most =
      static_cast<size_t>(kCellsPerRoot * std::cbrt(static_cast<double>(slopes.size())));
  double cut = kBright;
  if (bright.size() > most) {
    std::ranges::nth_element(bright, bright.begin() + static_cast<std::ptrdiff_t>(most));
    cut = -bright[most].first;
    bright.resize(most);
  }
  double held = 0;
  for (const auto& each : bright) held -= each.first;
  const double whole = sum_each_index(model_.team(), slopes.size(), strength);
  if (bright.empty() || cut > kStrongestLeft || !(held >= (1 - kShareLeft) * whole)) return false;
  const auto is_served = [&](const auto& each) {
    return -each.first <= kOvertaking * cut || std::ranges::binary_search(cells_, each.second);
  };
  if (!cells_.empty() && std::ranges::all_of(bright, is_served)) return true;
  cells_.clear();
  for (const auto& each : bright) cells_.push_back(each.second);
  std::ranges::sort(cells_);
  if (!invert_covariance(transform)) cells_.clear();
  return !cells_.empty();
}

bool BrightCells::prepare(ConstView<double> slopes, ConstView<double> weights,
                          Transform& transform) {
  if (!choose(slopes, weights, transform)) return false;
  const size_t count = cells_.size();
  std::vector<double> own(count);
  for (size_t i = 0; i < count; ++i) own[i] = slopes[cells_[i]];
  Buffer matrix(count * count);
  for (size_t j = 0; j < count; ++j) {
    for (size_t i = j, entry = j * (count + 1); i < count; ++i, ++entry)
      matrix[entry] = precision_[entry] + own[i] * normal_[entry] * own[j];
    matrix[j * (count + 1)] += std::max(weights[cells_[j]], 0.0);
  }
  return factor_.emplace(std::move(matrix), count, model_.team()).exists();
}

// (G⁻¹ + C)⁻¹ = C⁻¹ − C⁻¹ (C⁻¹ + G)⁻¹ C⁻¹
void BrightCells::apply(ConstView<double> field, View<double> result) const {
  const size_t count = cells_.size();
  std::vector<double> values(count);
  std::vector<double> solved(count);
  const auto times_precision = [&] {
    std::ranges::fill(solved, 0.0);
    for (size_t j = 0; j < count; ++j) {
      const double* column = &precision_[j * count];
      const auto below = [=, from = values.data(), to = solved.data(), own = values[j]](size_t i) {
        to[i] += column[i] * own;
        return column[i] * from[i];
      };
      solved[j] += column[j] * values[j] + sum_range(j + 1, count, below);
    }
  };
  if (!factor_) return;
  for (size_t i = 0; i < count; ++i) values[i] = field[cells_[i]];
  times_precision();
  factor_->solve(solved);
  factor_->solve_transposed(solved);
  for (size_t i = 0; i < count; ++i) values[i] = solved[i] - values[i];
  times_precision();
  fill(model_.team(), result, 0);
  for (size_t i = 0; i < count; ++i) result[cells_[i]] = solved[i];
}

}  // namespace fieldwright
