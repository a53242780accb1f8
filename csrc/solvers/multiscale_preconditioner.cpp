#include "solvers/multiscale_preconditioner.hpp"

#include <algorithm>
#include <cmath>
#include <numbers>

#include "base/elementary.hpp"
#include "base/errors.hpp"
#include "base/vectors.hpp"
#include "spaces/grid_transform.hpp"
#include "spaces/spectra.hpp"

namespace fieldwright {

namespace {

// A band costs as much as a product with the matrix, and pays only above this condition number.
constexpr double kWorthBands = 200;

// More bands than these ranges of T ask for leak into each other, and do worse.
constexpr double kRangeOfTwo = 3e3;
constexpr double kRangeOfThree = 1e10;

// Keeps the result positive definite where Y has more modes than cells.
constexpr double kPlainShare = 0.05;

// Beyond this condition number the bands are applied in double precision. Each band is scaled to
// its own strength, so rounding matters later than for the matrix itself.
constexpr double kSingleCondition = 1e9;

constexpr double kTiny = 1e-300;

}  // namespace

MultiscalePreconditioner::MultiscalePreconditioner(const Space& space, Transform& transform,
                                                   const Team& team)
    : space_(space),
      transform_(transform),
      team_(team),
      strengths_(space.wavenumbers().size(), 0.0),
      variances_(strengths_),
      window_(strengths_),
      gains_(strengths_),
      sums_(strengths_),
      point_power_(strengths_) {}

void MultiscalePreconditioner::set_spectra(ConstView<double> strengths,
                                           ConstView<double> variances) {
  require(strengths.size() == strengths_.size() && variances.size() == variances_.size(),
          "each shell needs one value");
  strengths_.assign(strengths.begin(), strengths.end());
  variances_.assign(variances.begin(), variances.end());
}

void MultiscalePreconditioner::fill_table(ConstView<double> shells, Buffer& table) const {
  const auto entries = space_.entry_shells();
  if (table.empty()) table = Buffer(entries.size());
  for_each_index(team_, table.size(), [&](size_t entry) { table[entry] = shells[entries[entry]]; });
}

// Of a cell of white noise after this filter.
double MultiscalePreconditioner::variance(FunctionRef<double(size_t)> gain) const {
  double sum = 0;
  for (size_t shell = 0; shell < gains_.size(); ++shell) {
    sum += space_.multiplicities()[shell] * gain(shell) * gain(shell);
  }
  return sum / static_cast<double>(space_.whole_size());
}

void MultiscalePreconditioner::set_plain(double weight, double share) {
  for (size_t shell = 0; shell < gains_.size(); ++shell) {
    gains_[shell] = share / (1 + weight * strengths_[shell]);
  }
  fill_table(gains_, plain_);
}

void MultiscalePreconditioner::prepare(View<double> weights, View<double> diagonal) {
  const auto [least, most] = value_range(team_, weights);
  const auto cells = static_cast<double>(space_.whole_size());
  // The zero mode is one eigenvalue, however strong.
  const auto [weakest, strongest] =
      std::ranges::minmax(ConstView<double>(strengths_).subspan(strengths_.size() > 1 ? 1 : 0));
  if (!((1 + most * strongest) / (1 + least * strongest) > kWorthBands)) {
    const double mean = sum_each_index(team_, weights.size(), [=](size_t i) { return weights[i]; });
    band_count_ = 0;
    set_plain(mean / cells, 1);
    return;
  }
  set_plain(most, kPlainShare);
  const auto* grid = dynamic_cast<const Grid*>(&space_);
  single_ = grid != nullptr && grid->has_float_transforms() && most * strongest < kSingleCondition;
  const bool first = !modes_.exists();
  for (Buffer* modes : {&point_, &weight_modes_, &diagonal_modes_, &modes_}) {
    if (first) *modes = Buffer(space_.mode_count());
  }
  transform_.adjoint(diagonal, diagonal_modes_);
  transform_.adjoint(weights, weight_modes_);
  if (first) {
    fill(team_, diagonal, 0);
    const Share own{space_.first_cell(), diagonal.size()};
    if (const size_t middle = space_.whole_size() / 2; own.has(middle))
      diagonal[middle - own.first] = 1;
    transform_.adjoint(diagonal, point_);
    add_shell_squares(space_, point_, point_power_);
  }
  const double lowest = std::min(std::max(weakest, 1 / most), strongest / 2);
  const double range = strongest / lowest;
  band_count_ = range < kRangeOfTwo ? 2 : (range < kRangeOfThree ? 3 : 4);
  const double spacing = std::log(range) / static_cast<double>(band_count_ - 1);
  for (size_t number = 0; number < band_count_; ++number) {
    const double node = lowest * std::exp(spacing * static_cast<double>(number));
    for (size_t shell = 0; shell < window_.size(); ++shell) {
      const double strength = std::clamp(strengths_[shell], lowest, strongest);
      const double distance = std::abs(std::log(strength / node)) / spacing;
      window_[shell] = distance < 1 ? std::cos(std::numbers::pi / 2 * distance) : 0;
    }
    // The typical weight gives the geometric mean of 1 + W T.
    const double logarithm = team_.sum_blocks(weights.size(), [=](size_t begin, size_t end) {
      for (size_t i = begin; i < end; ++i) diagonal[i] = 1 + weights[i] * node;
      log_in_place(diagonal.subspan(begin, end - begin));
      return sum_range(begin, end, [=](size_t i) { return diagonal[i]; });
    });
    const double typical = std::expm1(logarithm / cells) / node;
    prepare_band(bands_[number], typical, diagonal);
  }
}

// The band's diagonal is the weights, smoothed with the square of its kernel.
void MultiscalePreconditioner::prepare_band(Band& band, double typical, View<double> field) {
  const auto filter = [&](size_t shell) {
    return window_[shell] / std::sqrt(1 + typical * strengths_[shell]);
  };
  const auto reach = [&](size_t shell) { return filter(shell) * std::sqrt(strengths_[shell]); };
  const double whole = variance([&](size_t shell) { return window_[shell]; });
  const double own = variance(filter);
  const double diagonal_share =
      variance([&](size_t shell) { return filter(shell) * std::sqrt(variances_[shell]); }) /
      std::max(variance(reach), kTiny);

  for (size_t shell = 0; shell < gains_.size(); ++shell) gains_[shell] = filter(shell);
  fill_table(gains_, band.filter);
  if (single_) {
    if (band.single_filter.empty()) band.single_filter = Array<float>(band.filter.size());
    narrow(team_, 1, band.filter, band.single_filter);
  }
  for (size_t shell = 0; shell < gains_.size(); ++shell) gains_[shell] = reach(shell);
  fill_table(gains_, table_);
  scale_modes(space_, team_, table_, point_, modes_);
  transform_.synthesize(modes_, field);
  for_each_index(team_, field.size(), [=](size_t i) { field[i] *= field[i]; });
  transform_.adjoint(field, modes_);
  std::ranges::fill(sums_, 0.0);
  add_shell_products(space_, modes_, point_, sums_);
  for (size_t shell = 0; shell < sums_.size(); ++shell) {
    sums_[shell] /= std::max(point_power_[shell], kTiny);
  }
  fill_table(sums_, table_);
  space_.for_each_mode(team_, [&](size_t mode, size_t entry) {
    modes_[mode] = table_[entry] * (weight_modes_[mode] + diagonal_share * diagonal_modes_[mode]);
  });
  transform_.synthesize(modes_, field);
  if (band.scales.empty()) band.scales = Array<float>(field.size());
  for_each_index(team_, field.size(), [=, scales = band.scales.data()](size_t i) {
    scales[i] = static_cast<float>(std::min(whole / (own + std::max(field[i], kTiny)), 1e37));
  });
}

double MultiscalePreconditioner::apply_in_single(ConstView<double> residual, View<double> result) {
  if (single_input_.empty()) {
    single_input_ = Array<float>(residual.size());
    single_output_ = Array<float>(residual.size());
  }
  const double norm = std::sqrt(dot(team_, residual, residual)) + kTiny;
  narrow(team_, 1 / norm, residual, single_input_);
  auto& transform = static_cast<GridTransform&>(transform_);
  for (const Band& band : ConstView<Band>(bands_).first(band_count_)) {
    const auto scale = [&, length = static_cast<const Grid&>(space_).row_length()](size_t row,
                                                                                   float* values) {
      const float* scales = &band.scales[row * length];
#pragma omp simd
      for (size_t i = 0; i < length; ++i) values[i] *= scales[i];
    };
    transform.there_and_back<float>().round_trip(
        {single_input_, band.single_filter, band.single_filter, 0, single_output_, false,
         &band != bands_.data()},
        transform.all_rows(), scale);
  }
  space_.for_each_mode(
      team_, [=, plain = plain_.data(), bands = single_output_.data()](size_t mode, size_t entry) {
        result[mode] = plain[entry] * residual[mode] + norm * bands[mode];
      });
  return dot(team_, residual, result);
}

double MultiscalePreconditioner::apply(ConstView<double> residual, View<double> result,
                                       View<double> field) {
  if (single_ && band_count_ > 0) return apply_in_single(residual, result);
  scale_modes(space_, team_, plain_, residual, result);
  const auto* grid = dynamic_cast<const Grid*>(&space_);
  for (const Band& band : ConstView<Band>(bands_).first(band_count_)) {
    if (grid != nullptr && !grid->is_line()) {
      auto& transform = static_cast<GridTransform&>(transform_);
      const auto scale = [&, length = grid->row_length()](size_t row, double* values) {
        const float* scales = &band.scales[row * length];
#pragma omp simd
        for (size_t i = 0; i < length; ++i) values[i] *= scales[i];
      };
      transform.there_and_back<double>().round_trip(
          {residual, band.filter, band.filter, 0, result, false, true}, transform.all_rows(),
          scale);
      continue;
    }
    scale_modes(space_, team_, band.filter, residual, modes_);
    transform_.synthesize(modes_, field);
    for_each_index(team_, field.size(),
                   [=, scales = band.scales.data()](size_t i) { field[i] *= scales[i]; });
    transform_.adjoint(field, modes_);
    space_.for_each_mode(
        team_, [=, filter = band.filter.data(), modes = modes_.data()](size_t mode, size_t entry) {
          result[mode] += filter[entry] * modes[mode];
        });
  }
  return dot(team_, residual, result);
}

}  // namespace fieldwright
