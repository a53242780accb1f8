#include "inference/cell_products.hpp"

#include <cmath>
#include <numeric>

#include "base/vectors.hpp"

namespace fieldwright {

template <typename Real>
CellProducts<Real>::CellProducts(GridTransform& transform, const Stretches& stretches,
                                 ConstView<double> root_weight,
                                 const CellPreconditioner& preconditioner, const Tables& tables)
    : transform_(transform),
      stretches_(stretches),
      root_weight_(root_weight),
      preconditioner_(preconditioner),
      tables_(tables),
      row_sums_(stretches.row_count(), 0.0) {}

template <typename Real>
template <typename Factor, typename Direct>
FilterSums CellProducts<Real>::convolve(ConstView<Real> table, const Factor& factor,
                                        const Direct& direct, ConstView<Real> input,
                                        View<Real> output) {
  const auto read = [&](size_t row, Real* values) {
    const Stretch part = stretches_[row];
    stretches_.expand(part, values, [=, source = &input[part.start]](size_t i) {
      return factor(part, i) * source[i];
    });
  };
  const auto write = [&](size_t row, const Real* values) {
    const Stretch part = stretches_[row];
    const Real* source = &input[part.start];
    const Real* filtered = values + part.column;
    Real* target = &output[part.start];
    row_sums_[row] = sum_range(0, part.length, [=](size_t i) {
      const Real kept = direct(part, i) * source[i];
      target[i] = kept + factor(part, i) * filtered[i];
      return kept * source[i];
    });
  };
  const RowSet& rows = stretches_.seen_rows();
  FilterSums sums = transform_.there_and_back<Real>().convolve(table, rows, read, rows, write);
  sums.quadratic += std::accumulate(row_sums_.begin(), row_sums_.end(), 0.0);
  return sums;
}

template <typename Real>
Product CellProducts<Real>::apply(ConstView<Real> direction, View<Real> product) {
  const double per_unit = 1 / std::sqrt(tables_.weight_unit);
  const FilterSums sums = convolve(
      tables_.covariance,
      [=, roots = root_weight_.data()](const Stretch& part, size_t i) {
        return static_cast<Real>(per_unit * roots[part.cell + i]);
      },
      [](const Stretch&, size_t) { return Real{1}; }, direction, product);
  return {sums.quadratic, per_unit * std::sqrt(sums.squared)};
}

template <typename Real>
double CellProducts<Real>::precondition(ConstView<Real> residual, View<Real> result) {
  const auto along = [](const Array<float>& vector) {
    return [values = vector.data()](const Stretch& part, size_t i) {
      return static_cast<Real>(values[part.start + i]);
    };
  };
  return convolve(tables_.inverse, along(preconditioner_.balance), along(preconditioner_.direct),
                  residual, result)
      .quadratic;
}

template class CellProducts<double>;
template class CellProducts<float>;

}  // namespace fieldwright
