#include "linear/redshift_products.hpp"

#include <algorithm>
#include <cmath>
#include <type_traits>

#include "base/vectors.hpp"

namespace fieldwright {

namespace {

template <typename Real>
Real rounded(double value) {
  if constexpr (std::is_same_v<Real, float>) {
    return narrowed(value);
  } else {
    return value;
  }
}

Buffer merge_weights(ConstView<WhitenedData> observations, const Team& team) {
  if (observations.size() == 1) return {};
  Buffer merged(observations[0].root_weight.size());
  fill(team, merged, 0);
  for (const WhitenedData& each : observations) {
    for_each_index(team, merged.size(), [sums = merged.data(), roots = each.root_weight](size_t i) {
      sums[i] += roots[i] * roots[i];
    });
  }
  for_each_index(team, merged.size(),
                 [sums = merged.data()](size_t i) { sums[i] = std::sqrt(sums[i]); });
  return merged;
}

Buffer seen_covariance(const RedshiftSpace& response, ConstView<double> covariance,
                       const Team& team) {
  Buffer table = response.squared_gains(team);
  for_each_index(team, table.size(), [&](size_t i) { table[i] *= covariance[i]; });
  return table;
}

}  // namespace

RedshiftTracers::RedshiftTracers(const Grid& on, ConstView<double> variances,
                                 ConstView<WhitenedData> observations, const Team& threads)
    : grid(on),
      team(threads.for_size(on.field_size())),
      covariance(variances),
      zero_variance(team.front(variances)),
      data(observations.begin(), observations.end()),
      merged(merge_weights(observations, team)),
      root_weight(merged.empty() ? data[0].root_weight : ConstView<double>(merged)),
      stretches(grid, root_weight, team),
      preconditioner(grid, stretches, root_weight, seen_covariance(response(0), covariance, team),
                     team),
      potential_rows(stretches.seen_rows()) {
  for (size_t tracer = 0; tracer < data.size(); ++tracer) {
    working_rows.push_back(response(tracer).working_rows(stretches.seen_rows()));
    const RowSet own = response(tracer).potential_rows(working_rows.back());
    potential_rows =
        RowSet(grid, [&](size_t row) { return own.has_row(row) || potential_rows.has_row(row); });
  }
}

template <typename Real>
RedshiftProducts<Real>::RedshiftProducts(const RedshiftTracers& tracers, GridTransform& transform)
    : tracers_(tracers),
      transform_(transform),
      unit_(std::is_same_v<Real, float> ? tracers.preconditioner.largest_weight : 1),
      roots_(tracers.size()),
      shares_(tracers.merged.empty() ? 0 : tracers.size()),
      between_(tracers.covariance.size()),
      to_field_(between_.size()),
      inverse_(between_.size()),
      merged_products_(transform, tracers.stretches, tracers.preconditioner,
                       {{}, {}, inverse_, unit_}, tracers.team),
      potential_(tracers.grid.field_size()),
      data_(potential_.size()),
      mean_(shares_.empty() ? 0 : 2 * tracers.stretches.vector_size()) {
  const Team& team = tracers.team;
  for_each_index(team, between_.size(), [&, gains = tracers.response(0).mode_gains()](size_t i) {
    const double once = unit_ * tracers.covariance[i] * gains[i];
    to_field_[i] = rounded<Real>(once);
    between_[i] = rounded<Real>(once * gains[i]);
    inverse_[i] = rounded<Real>(tracers.preconditioner.inverse[i]);
  });
  for (size_t tracer = 0; tracer < tracers.data.size(); ++tracer) {
    tracers.stretches.for_each([&, factor = 1 / std::sqrt(unit_)](const Stretch& part) {
      const double* roots = &tracers.data[tracer].root_weight[part.cell];
      const double* merged = &tracers.root_weight[part.cell];
      const size_t start = tracers.start(tracer, part);
      for (size_t i = 0; i < part.length; ++i) roots_[start + i] = rounded<Real>(factor * roots[i]);
      for (size_t i = 0; !shares_.empty() && i < part.length; ++i)
        shares_[start + i] = rounded<Real>(merged[i] > 0 ? roots[i] / merged[i] : 0);
    });
    if (work_.empty() && tracers.response(tracer).needs_work()) work_ = Array<Real>(data_.size());
  }
  // The rows next to the working ones are read, to no effect.
  tracers.stretches.for_each([&, length = tracers.grid.row_length()](const Stretch& part) {
    if (work_.empty() || !tracers.potential_rows.has_row(part.cell / length)) return;
    for (Array<Real>* field : {&data_, &work_})
      std::fill_n(field->data() + part.cell - part.column, length, Real{0});
  });
}

template <typename Real>
double RedshiftProducts<Real>::gather(ConstView<Real> x) {
  const size_t length = tracers_.grid.row_length();
  double sum = 0;
  for (size_t tracer = 0; tracer < tracers_.data.size(); ++tracer) {
    const RowSet& rows = tracers_.working_rows[tracer];
    sum += tracers_.stretches.sum([&](const Stretch& part) {
      const size_t row = part.cell / length;
      if (tracer == 0 && tracers_.potential_rows.has_row(row))
        std::fill_n(&potential_[row * length], length, Real{0});
      if (!rows.has_row(row)) return 0.0;
      const size_t start = tracers_.start(tracer, part);
      const auto value = [roots = roots_.data() + start, source = x.data() + start](size_t i) {
        return roots[i] * source[i];
      };
      tracers_.stretches.expand(part, &data_[row * length], value);
      return tracers_.zero_variance > 0 ? sum_range(0, part.length, value) : 0;
    });
    tracers_.response(tracer).add_adjoint(tracers_.team, rows,
                                          RedshiftSpace::Fields<Real>{potential_, data_, work_});
  }
  return sum / static_cast<double>(tracers_.grid.whole_size());
}

template <typename Real>
double RedshiftProducts<Real>::spread(double mean, Real sign, ConstView<Real> input,
                                      View<Real> output) {
  double squares = 0;
  for (size_t tracer = 0; tracer < tracers_.data.size(); ++tracer) {
    tracers_.response(tracer).distort(tracers_.team, tracers_.working_rows[tracer],
                                      RedshiftSpace::Fields<Real>{potential_, data_, work_});
    squares += tracers_.stretches.sum([&](const Stretch& part) {
      const size_t start = tracers_.start(tracer, part);
      return sum_range(0, part.length,
                       [sign, shift = static_cast<Real>(mean), roots = roots_.data() + start,
                        seen = data_.data() + part.cell, source = input.data() + start,
                        target = output.data() + start](size_t i) {
                         const Real value = source[i];
                         target[i] = value + sign * roots[i] * (seen[i] + shift);
                         return value * value;
                       });
    });
  }
  return squares;
}

template <typename Real>
FilterSums RedshiftProducts<Real>::convolve(ConstView<Real> table, const Real* input,
                                            const RowSet& inputs, Real* output,
                                            const RowSet& outputs, ConstView<Real> measure) {
  const size_t length = tracers_.grid.row_length();
  return transform_.there_and_back<Real>().convolve(
      table, inputs,
      [=](size_t row, Real* values) { std::copy_n(input + row * length, length, values); }, outputs,
      [=](size_t row, const Real* values) { std::copy_n(values, length, output + row * length); },
      measure);
}

template <typename Real>
Product RedshiftProducts<Real>::apply(ConstView<Real> direction, View<Real> product) {
  const auto cells = static_cast<double>(tracers_.grid.whole_size());
  const double mean = gather(direction);
  const double shift = unit_ * tracers_.zero_variance * mean;
  const RowSet& rows = tracers_.potential_rows;
  const FilterSums sums =
      convolve(between_, potential_.data(), rows, potential_.data(), rows, to_field_);
  const double squares = spread(shift, 1, direction, product);
  return {squares + sums.quadratic + cells * mean * shift,
          std::sqrt((sums.squared + cells * shift * shift) / unit_)};
}

template <typename Real>
double RedshiftProducts<Real>::precondition(ConstView<Real> residual, View<Real> result) {
  const size_t tracers = tracers_.data.size();
  if (tracers == 1) return merged_products_.precondition(residual, result);
  const size_t size = tracers_.stretches.vector_size();
  const View<Real> mean{mean_.data(), size};
  const View<Real> solved{mean_.data() + size, size};
  const Team& team = tracers_.team;
  for (size_t tracer = 0, first = 0; tracer < tracers; ++tracer, first += size) {
    for_each_index(team, size,
                   [=, shares = shares_.data() + first, own = residual.data() + first](size_t i) {
                     mean[i] = (first > 0 ? mean[i] : 0) + shares[i] * own[i];
                   });
  }
  double product = merged_products_.precondition(mean, solved);
  for (size_t tracer = 0, first = 0; tracer < tracers; ++tracer, first += size) {
    product += sum_each_index(team, size,
                              [=, shares = shares_.data() + first, own = residual.data() + first,
                               target = result.data() + first](size_t i) {
                                const Real rest = own[i] - shares[i] * mean[i];
                                target[i] = rest + shares[i] * solved[i];
                                return rest * rest;
                              });
  }
  return product;
}

template <>
void RedshiftProducts<double>::write_field(ConstView<double> x, View<double> field) {
  const double shift = tracers_.zero_variance * gather(x);
  convolve(to_field_, potential_.data(), tracers_.potential_rows, field.data(),
           transform_.all_rows());
  if (shift != 0) for_each_index(tracers_.team, field.size(), [=](size_t i) { field[i] += shift; });
}

template <>
void RedshiftProducts<double>::subtract_prediction(ConstView<double> field, View<double> target) {
  const double sum =
      sum_each_index(tracers_.team, field.size(), [=](size_t i) { return field[i]; });
  convolve(tracers_.response(0).mode_gains(), field.data(), transform_.all_rows(),
           potential_.data(), tracers_.potential_rows);
  spread(sum / static_cast<double>(tracers_.grid.whole_size()), -1, target, target);
}

template class RedshiftProducts<double>;
template class RedshiftProducts<float>;

}  // namespace fieldwright
