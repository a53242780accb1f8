#include "responses/pixel_mixing.hpp"

#include <array>
#include <cmath>

#include "base/errors.hpp"
#include "base/vectors.hpp"

namespace fieldwright {

namespace {

// Of the geometric mean of two variances. Files hold covariances in float32.
constexpr double kLargestAsymmetry = 1e-6;
constexpr double kLeastVarianceLeft = 1e-12;

size_t component_at(size_t place, size_t components) {
  return (place + components - 2) % components;
}

}  // namespace

PixelMixing::PixelMixing(ConstView<double> covariance, View<double> root_weight,
                         const Operator* inner, size_t cells, const Team& team)
    : Operator(root_weight.size(), cells),
      components_(covariance.size() / root_weight.size()),
      pixels_(root_weight.size() / components_),
      inner_(inner),
      work_(inner != nullptr ? root_weight.size() : 0) {
  for (size_t later = 1; later < components_; ++later) {
    for (size_t earlier = 0; earlier < later; ++earlier) {
      steps_.push_back({component_at(later, components_) * pixels_,
                        component_at(earlier, components_) * pixels_});
    }
  }
  shares_ = Buffer(steps_.size() * pixels_);
  fill(team, shares_, 0);
  // One thread, so that the first flawed pixel is the one that is named.
  Team(1).for_blocks(pixels_, [&](size_t begin, size_t end) {
    for (size_t pixel = begin; pixel < end; ++pixel) factorise(covariance, pixel, root_weight);
  });
}

// The shares are the factor L of L D Lᵀ.
void PixelMixing::factorise(ConstView<double> covariance, size_t pixel, View<double> root_weight) {
  const auto entry = [&](size_t row, size_t column) {
    return covariance[(component_at(row, components_) * components_ +
                       component_at(column, components_)) *
                          pixels_ +
                      pixel];
  };
  const auto share = [&](size_t row, size_t column) -> double& {
    return shares_[(row * (row - 1) / 2 + column) * pixels_ + pixel];
  };
  const auto refuse = [=](const char* flaw) {
    throw InvalidInput(phrase(
        "The noise covariance of pixel %zu is not %s. Check its entries, or mask that pixel.",
        pixel, flaw));
  };
  std::array<double, 3> left{};
  for (size_t row = 0; row < components_; ++row) {
    double& root = root_weight[component_at(row, components_) * pixels_ + pixel];
    if (root == 0) continue;
    left[row] = entry(row, row);
    for (size_t column = 0; column < row; ++column) {
      if (left[column] == 0) continue;
      double rest = entry(row, column);
      if (!std::isfinite(rest + entry(column, row))) refuse("finite");
      const double scale = std::sqrt(entry(row, row)) * std::sqrt(entry(column, column));
      if (std::abs(rest - entry(column, row)) > kLargestAsymmetry * scale) refuse("symmetric");
      for (size_t i = 0; i < column; ++i) rest -= share(row, i) * share(column, i) * left[i];
      share(row, column) = rest / left[column];
      left[row] -= rest * share(row, column);
    }
    if (!(left[row] > kLeastVarianceLeft * entry(row, row))) refuse("positive definite");
    root = 1 / std::sqrt(left[row]);
  }
}

void PixelMixing::add_shares(const Team& team, size_t step, double sign, bool transposed,
                             View<double> data) const {
  const auto [datum, source] = steps_[step];
  for_each_index(team, pixels_,
                 [sign, shares = &shares_[step * pixels_], to = &data[transposed ? source : datum],
                  from = &data[transposed ? datum : source]](size_t i) {
                   to[i] += sign * shares[i] * from[i];
                 });
}

void PixelMixing::mix(const Team& team, View<double> data) const {
  for (size_t step = 0; step < steps_.size(); ++step) add_shares(team, step, -1, false, data);
}

void PixelMixing::unmix(const Team& team, View<double> data) const {
  for (size_t step = steps_.size(); step-- > 0;) add_shares(team, step, 1, false, data);
}

void PixelMixing::apply(const Team& team, ConstView<double> input, View<double> output) const {
  if (inner_ != nullptr) {
    inner_->apply(team, input, output);
  } else {
    copy(team, input, output);
  }
  mix(team, output);
}

void PixelMixing::apply_adjoint(const Team& team, ConstView<double> input,
                                View<double> output) const {
  const View<double> data = inner_ != nullptr ? work_ : output;
  copy(team, input, data);
  for (size_t step = steps_.size(); step-- > 0;) add_shares(team, step, -1, true, data);
  if (inner_ != nullptr) inner_->apply_adjoint(team, data, output);
}

}  // namespace fieldwright
