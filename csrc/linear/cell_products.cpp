#include "linear/cell_products.hpp"

#include <cmath>
#include <numeric>
#include <type_traits>

#include "base/vectors.hpp"

namespace fieldwright {

template <typename Real>
CellProducts<Real>::CellProducts(GridTransform& transform, const Stretches& stretches,
                                 const CellPreconditioner& preconditioner, const Factors& factors,
                                 const Team& team)
    : transform_(transform),
      stretches_(stretches),
      preconditioner_(preconditioner),
      factors_(factors),
      team_(team),
      row_sums_(stretches.row_count(), 0.0) {}

template <typename Real>
template <typename Factor, typename Direct>
FilterSums CellProducts<Real>::convolve(ConstView<Real> table, const Factor& factor,
                                        const Direct& direct, ConstView<Real> input,
                                        View<Real> output) {
  const auto read = [&](size_t row, Real* values) {
    const Stretch part = stretches_[row];
    stretches_.expand(part, values, [=, source = input.data() + part.start](size_t i) {
      return factor(part, i) * source[i];
    });
  };
  const auto write = [&](size_t row, const Real* values) {
    const Stretch part = stretches_[row];
    const Real* source = input.data() + part.start;
    const Real* filtered = values + part.column;
    Real* target = output.data() + part.start;
    row_sums_[row] = sum_range(0, part.length, [=](size_t i) {
      const Real kept = direct(part, i) * source[i];
      target[i] = kept + factor(part, i) * filtered[i];
      return kept * source[i];
    });
  };
  const RowSet& rows = stretches_.seen_rows();
  FilterSums sums = transform_.there_and_back<Real>().convolve(table, rows, read, rows, write);
  sums.quadratic += team_.sum(std::accumulate(row_sums_.begin(), row_sums_.end(), 0.0));
  return sums;
}

template <typename Real>
Product CellProducts<Real>::apply(ConstView<Real> direction, View<Real> product) {
  const FilterSums sums = convolve(
      factors_.covariance,
      [=, roots = factors_.root_weight.data()](const Stretch& part, size_t i) {
        return roots[(std::is_same_v<Real, float> ? part.start : part.cell) + i];
      },
      [](const Stretch&, size_t) { return Real{1}; }, direction, product);
  return {sums.quadratic, std::sqrt(sums.squared / factors_.weight_unit)};
}

template <typename Real>
double CellProducts<Real>::precondition(ConstView<Real> residual, View<Real> result) {
  if (const auto& plan = preconditioner_.fill) {
    if (!filled_) {
      filled_.emplace(transform_, stretches_, *plan, factors_.root_weight,
                      std::sqrt(factors_.weight_unit / plan->weight), factors_.inverse, team_);
    }
    return filled_->apply(residual, result);
  }
  const auto along = [](const Array<float>& vector) {
    return [values = vector.data()](const Stretch& part, size_t i) {
      return static_cast<Real>(values[part.start + i]);
    };
  };
  return convolve(factors_.inverse, along(preconditioner_.balance), along(preconditioner_.direct),
                  residual, result)
      .quadratic;
}

template class CellProducts<double>;
template class CellProducts<float>;

}  // namespace fieldwright
