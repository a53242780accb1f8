#include "masks/mask_solver.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "base/errors.hpp"
#include "base/random.hpp"
#include "base/vectors.hpp"
#include "solvers/operator_root.hpp"

namespace fieldwright {

namespace {

Columns checked(Columns columns, const Sphere& sphere) {
  const size_t degrees = sphere.lmax() + 1;
  require(columns.scale.size() == degrees && columns.ridge.size() == degrees &&
              columns.output.size() == degrees && std::ranges::min(columns.ridge) > 0,
          "each degree needs a scale, a positive ridge and an output factor");
  return columns;
}

}  // namespace

MaskSolver::MaskSolver(const Sphere& sphere, std::unique_ptr<Design> design, Columns columns,
                       bool has_prior, size_t max_iterations, const Team& team)
    : sphere_(sphere),
      team_(team),
      design_(std::move(design)),
      columns_(checked(std::move(columns), sphere)),
      degrees_(mode_degrees(sphere)),
      factorization_(design_->factorize(columns_)),
      x_(degrees_.size()),
      modes_(degrees_.size()),
      centre_(degrees_.size()),
      solver_(*this, team) {
  bound_errors(has_prior, max_iterations);
}

void MaskSolver::bound_errors(bool has_prior, size_t max_iterations) {
  const FactorNorms norms = factorization_.factor.norms(columns_.output);
  // Two lower bounds on the matrix's eigenvalues. If both are poor, Lanczos iteration finds them.
  const double by_ridge = std::ranges::min(columns_.ridge) / (norms.largest * norms.largest);
  double least = std::max(by_ridge, 1 - mismatch());
  double estimate = least;
  bool resolved = true;
  if (!has_prior && least < 0.25) {
    const auto range = estimate_eigenvalue_range(
        [this](ConstView<double> input, View<double> output) { apply(input, output); }, size(),
        max_iterations, team_);
    resolved = range.resolved;
    least = std::max(least, range.lowest);
    estimate = 2 * least;  // without the safety margin
  }
  double ridge_gain = 0;
  for (size_t l = 0; l <= sphere_.lmax(); ++l) {
    ridge_gain = std::max(ridge_gain, columns_.output[l] / std::sqrt(columns_.ridge[l]));
  }
  const double energy = std::min(ridge_gain, norms.gain_bound / std::sqrt(least));
  gains_ = {.residual = energy / std::sqrt(least), .energy = energy, .least_eigenvalue = least};
  const double gain = std::min(ridge_gain, norms.gain / std::sqrt(std::min(estimate, 1.0)));
  sensitivity_ = {gain, norms.total_square + gain * gain - norms.gain * norms.gain, resolved};
}

Product MaskSolver::descend(ConstView<double> y, bool with_data, View<double> result) {
  copy(team_, y, x_);
  factorization_.factor.solve(x_, false);
  for_each_index(team_, size(), [&](size_t i) { modes_[i] = columns_.scale[degrees_[i]] * x_[i]; });
  squared_misfit_ = design_->back_project(modes_, with_data, result);
  const double penalty = sum_each_index(team_, size(), [&](size_t i) {
    const size_t degree = degrees_[i];
    const double offset = (with_data ? centre_[i] : 0) - x_[i];
    result[i] = columns_.scale[degree] * result[i] + columns_.ridge[degree] * offset;
    modes_[i] = columns_.output[degree] * x_[i];
    return columns_.ridge[degree] * offset * offset;
  });
  factorization_.factor.solve(result, true);
  return {squared_misfit_ + penalty, std::sqrt(dot(team_, modes_, modes_))};
}

double MaskSolver::right_hand_side(View<double> b) {
  fill(team_, b, 0);
  const double norm = evaluate(b, b);
  squared_data_ = squared_misfit_;
  return norm;
}

Product MaskSolver::apply(ConstView<double> direction, View<double> product) {
  const Product result = descend(direction, false, product);
  for_each_index(team_, size(), [=](size_t i) { product[i] = -product[i]; });
  return result;
}

double MaskSolver::evaluate(ConstView<double> y, View<double> residual) {
  return descend(y, true, residual).field_step;
}

SolveReport MaskSolver::solve(ConstView<double> data, const SolveOptions& options) {
  require(data.size() == design_->data_size(), "the data have the wrong size for the mask");
  design_->load(data);
  fill(team_, centre_, 0);
  return solver_.solve(options);
}

SolveReport MaskSolver::fluctuate(std::uint64_t seed, std::uint64_t draw, ConstView<double> scatter,
                                  const SolveOptions& options) {
  require(scatter.size() == sphere_.lmax() + 1, "scatter needs one value for each degree");
  {
    Buffer noise(design_->data_size());
    RandomStream{seed, Purpose::kMockNoise, draw}.normal(team_, noise);
    design_->load(noise);
  }
  RandomStream{seed, Purpose::kMockSignal, draw}.normal(team_, centre_);
  const SolveReport report = solver_.solve(options);
  RandomStream{seed, Purpose::kMockSignal, draw, 1}.normal(team_, x_);
  for_each_index(team_, size(), [&](size_t i) { modes_[i] += scatter[degrees_[i]] * x_[i]; });
  return report;
}

void MaskSolver::synthesize(View<double> field) {
  require(field.size() == sphere_.field_size(), "the field has the wrong size for its sphere");
  design_->transform().synthesize(modes_, field);
}

void MaskSolver::variances(View<double> field) {
  require(field.size() == sphere_.field_size(), "the field has the wrong size for its sphere");
  factorization_.factor.pixel_variances(columns_.output, field);
}

}  // namespace fieldwright
