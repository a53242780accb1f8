#include "masks/harmonic_design.hpp"

#include <ducc0/fft/fft.h>
#include <ducc0/sht/sht.h>

#include <algorithm>
#include <cmath>
#include <numbers>
#include <numeric>

#include "base/errors.hpp"
#include "base/interrupt.hpp"
#include "base/vectors.hpp"

namespace fieldwright {

namespace {

using std::numbers::sqrt2;

// Where order m starts among the modes of degree up to lmax.
size_t first_mode(size_t order, size_t lmax) {
  return order == 0 ? 0 : order * (2 * lmax + 3 - order) - (lmax + 1);
}

size_t alm_count(size_t lmax) { return (lmax + 1) * (lmax + 2) / 2; }

}  // namespace

ZonalDesign::ZonalDesign(const Sphere& sphere, ConstView<double> mask_coefficients,
                         ConstView<double> root_weights, const Team& team)
    : sphere_(sphere),
      team_(team),
      transform_(sphere.make_transform(team)),
      shape_{sphere.lmax(), root_weights.size() - 1},
      mirrored_(has_only_even_degrees(mask_coefficients)),
      data_(root_weights.size() * root_weights.size()),
      order_sums_(sphere.lmax() + 1) {
  require(root_weights.size() > sphere.lmax(), "the data need at least the field's degrees");
  std::vector<size_t> orders;
  std::vector<View<double>> targets;
  for (size_t m = 0; m <= shape_.lmax; ++m) {
    orders.push_back(m);
    targets.emplace_back(matrices_.emplace_back(shape_.rows(m) * shape_.columns(m)));
  }
  assemble_coupling(mask_coefficients, shape_, Assembly::kQuadrature, orders, team, targets);
  team.for_tasks(orders.size(), [&](size_t m, size_t) {
    for (size_t row = 0; row < shape_.rows(m); ++row) {
      for (double& entry : targets[m].subspan(row * shape_.columns(m), shape_.columns(m))) {
        entry *= root_weights[m + row];
      }
    }
  });
}

void ZonalDesign::load(ConstView<double> data) { copy(team_, data, data_); }

double ZonalDesign::back_project(ConstView<double> modes, bool with_data, View<double> result) {
  team_.for_tasks(matrices_.size(), [&](size_t m, size_t) {
    const size_t copies = m == 0 ? 1 : 2;
    const size_t columns = shape_.columns(m);
    order_sums_[m] = 0;
    std::fill_n(&result[first_mode(m, shape_.lmax)], copies * columns, 0.0);
    for (size_t row = 0; row < shape_.rows(m); ++row) {
      const double* entries = &matrices_[m][row * columns];
      for (size_t part = 0; part < copies; ++part) {
        const double* source = &modes[first_mode(m, shape_.lmax) + part];
        double* target = &result[first_mode(m, shape_.lmax) + part];
        const double misfit =
            (with_data ? data_[first_mode(m, shape_.data_lmax) + row * copies + part] : 0) -
            sum_range(0, columns, [=](size_t i) { return entries[i] * source[i * copies]; });
        for (size_t i = 0; i < columns; ++i) target[i * copies] += entries[i] * misfit;
        order_sums_[m] += misfit * misfit;
      }
    }
  });
  // No field of degree L reaches the data of higher order.
  const auto beyond =
      ConstView<double>(data_).subspan(first_mode(shape_.lmax + 1, shape_.data_lmax));
  return std::accumulate(order_sums_.begin(), order_sums_.end(),
                         with_data ? dot(team_, beyond, beyond) : 0.0);
}

Factorization ZonalDesign::factorize(const Columns& columns) {
  const auto rows = [&](size_t m, OrderQr& qr) {
    for (size_t row = 0; row < shape_.rows(m); ++row) {
      qr.add_row(&matrices_[m][row * shape_.columns(m)], 1, 1);
    }
  };
  return {{sphere_, team_, columns, mirrored_, rows}, 0};
}

GeneralHarmonicDesign::GeneralHarmonicDesign(const Sphere& sphere,
                                             ConstView<std::complex<double>> mask_alm,
                                             size_t mask_lmax, ConstView<double> root_weights,
                                             bool dense, const Team& team)
    : sphere_(sphere),
      team_(team),
      transform_(sphere.make_transform(team)),
      dense_(dense),
      root_weights_(root_weights.begin(), root_weights.end()),
      grid_rings_(std::max({(sphere.lmax() + mask_lmax + root_weights.size()) / 2 + 1,
                            mask_lmax + 1, root_weights.size()})),
      ring_length_(ducc0::good_size_real(2 * grid_rings_)),
      alm_(alm_count(std::max(mask_lmax, root_weights.size()))),
      alm_origins_(grid_rings_),
      grid_(grid_rings_ * ring_length_),
      weighted_mask_(grid_.size()),
      data_(root_weights.size() * root_weights.size()),
      misfit_(data_.size()) {
  require(mask_alm.size() == alm_count(mask_lmax) && root_weights.size() > sphere.lmax(),
          "the mask's coefficients must fit its degree, and the data reach the field's");
  for (size_t k = 0; k <= mask_lmax; ++k) zonal_part_.push_back(mask_alm[k].real());
  for (size_t m = 0; m < root_weights.size(); ++m) {
    for (const double weight : root_weights.subspan(m)) {
      data_weights_.insert(data_weights_.end(), m == 0 ? 1 : 2, weight);
    }
  }
  std::ranges::copy(mask_alm, alm_.begin());
  transform_grid(mask_lmax, true);
  const GaussRule rule(grid_rings_);
  const double step = 2 * std::numbers::pi / static_cast<double>(ring_length_);
  for (size_t i = 0; i < grid_.size(); ++i) {
    weighted_mask_[i] = grid_[i] * step * rule.weights[i / ring_length_];
  }
}

void GeneralHarmonicDesign::transform_grid(size_t lmax, bool synthesis) {
  for (size_t m = 0; m <= lmax; ++m) alm_origins_[m] = m * (2 * lmax + 1 - m) / 2;
  const ducc0::vmav<std::complex<double>, 2> alm(alm_.data(), {1, alm_count(lmax)});
  const ducc0::vmav<double, 3> grid(grid_.data(), {1, grid_rings_, ring_length_});
  const ducc0::cmav<size_t, 1> origins(alm_origins_.data(), {lmax + 1});
  const auto ones = ducc0::cmav<double, 1>::build_uniform({grid_rings_}, 1.0);
  // One thread: ducc's own parallel regions would not be guarded against a fork.
  if (synthesis) {
    ducc0::synthesis_2d(alm, grid, 0, lmax, origins, 1, "GL", 0, ones, 1, ducc0::STANDARD);
  } else {
    ducc0::adjoint_synthesis_2d(alm, grid, 0, lmax, origins, 1, "GL", 0, ones, 1, ducc0::STANDARD);
  }
  InterruptScope::poll();
}

void GeneralHarmonicDesign::multiply_by_mask(ConstView<double> input, size_t input_lmax,
                                             View<double> output, size_t output_lmax) {
  std::copy_n(input.begin(), input_lmax + 1, alm_.begin());
  for (size_t i = input_lmax + 1, mode = i; mode < input.size(); ++i, mode += 2) {
    alm_[i] = {input[mode] / sqrt2, input[mode + 1] / sqrt2};
  }
  transform_grid(input_lmax, true);
  for_each_index(team_, grid_.size(), [&](size_t i) { grid_[i] *= weighted_mask_[i]; });
  transform_grid(output_lmax, false);
  for (size_t l = 0; l <= output_lmax; ++l) output[l] = alm_[l].real();
  for (size_t i = output_lmax + 1, mode = i; mode < output.size(); ++i, mode += 2) {
    output[mode] = alm_[i].real() * sqrt2;
    output[mode + 1] = alm_[i].imag() * sqrt2;
  }
}

void GeneralHarmonicDesign::apply(ConstView<double> modes, View<double> data) {
  multiply_by_mask(modes, sphere_.lmax(), data, root_weights_.size() - 1);
  for_each_index(team_, data.size(), [&](size_t i) { data[i] *= data_weights_[i]; });
}

void GeneralHarmonicDesign::load(ConstView<double> data) { copy(team_, data, data_); }

double GeneralHarmonicDesign::back_project(ConstView<double> modes, bool with_data,
                                           View<double> result) {
  apply(modes, misfit_);
  const double square = sum_each_index(team_, misfit_.size(), [&](size_t i) {
    const double misfit = (with_data ? data_[i] : 0) - misfit_[i];
    misfit_[i] = data_weights_[i] * misfit;
    return misfit * misfit;
  });
  multiply_by_mask(misfit_, root_weights_.size() - 1, result, sphere_.lmax());
  return square;
}

Factorization GeneralHarmonicDesign::factorize(const Columns& columns) {
  if (!dense_) {
    ZonalDesign zonal(sphere_, zonal_part_, root_weights_, team_);
    return {zonal.factorize(columns).factor, HUGE_VAL};
  }
  const std::vector<size_t> degrees = mode_degrees(sphere_);
  const size_t rows = data_.size();
  Buffer matrix(rows * degrees.size());  // column by column
  std::vector<double> unit(degrees.size(), 0.0);
  for (size_t mode = 0; mode < degrees.size(); ++mode) {
    unit[mode] = columns.scale[degrees[mode]];
    apply(unit, {&matrix[mode * rows], rows});
    unit[mode] = 0;
  }
  StreamingQr qr = dense_qr(degrees, columns);
  for (size_t row = 0; row < rows; ++row) {
    qr.add_row([&](size_t mode) { return matrix[mode * rows + row]; });
    InterruptScope::poll();
  }
  return {{sphere_, team_, qr.finish()}, 0};
}

}  // namespace fieldwright
