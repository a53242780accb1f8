// Shear on a periodic plane (Kaiser & Squires 1993).

#include <algorithm>
#include <cmath>
#include <numbers>

#include "base/errors.hpp"
#include "base/vectors.hpp"
#include "responses/shear_parts.hpp"

namespace fieldwright {

namespace {

using Complex = std::complex<double>;

// (k₀ + ik₁)² / k² for frequencies that are not negative.
class Kernel {
 public:
  explicit Kernel(const Grid& grid) : aspect_(sides_of(grid)[1] / sides_of(grid)[0]) {}

  Complex operator()(size_t first, size_t second) const {
    const double down = aspect_ * static_cast<double>(first);
    const auto along = static_cast<double>(second);
    const double inverse = first + second > 0 ? 1 / (down * down + along * along) : 0;
    return {(down * down - along * along) * inverse, 2 * down * along * inverse};
  }

 private:
  double aspect_;
};

// The constant and Nyquist's cosine have no sine.
bool is_paired(size_t position, size_t length) {
  return position > 0 && 2 * Grid::frequency(position) != length;
}

class CellShear final : public ModeOperator {
 public:
  CellShear(const Grid& grid, std::array<size_t, 2> shown)
      : ModeOperator(grid, 2 * shown[0] * shown[1]),
        grid_(grid),
        shown_(shown),
        transform_(grid),
        modes_(inputs()),
        field_(inputs()) {
    const Kernel kernel(grid);
    const size_t width = grid.row_length();
    require(shown[0] <= grid.shape()[0] && shown[1] <= width && outputs() > 0,
            "the padded grid must hold the shear's own");
    for (Buffer& table : gains_) table = Buffer(grid.entry_shells().size());
    for (size_t first = 0; 2 * first <= grid.shape()[0]; ++first) {
      for (size_t column = 0; column < width; ++column) {
        const Complex gain = kernel(first, Grid::frequency(column));
        gains_[0][first * width + column] = gain.real();
        gains_[1][first * width + column] = column % 2 == 0 ? -gain.imag() : gain.imag();
      }
    }
  }

  void apply(const Team& team, ConstView<double> input, View<double> output) const override {
    for (size_t component = 0; component < 2; ++component) {
      filter<false>(team, component, input, modes_);
      transform_(team).synthesize(modes_, field_);
      team.for_size(inputs()).for_tasks(shown_[0], [&](size_t row, size_t) {
        std::copy_n(&field_[row * grid_.row_length()], shown_[1], &output[start(component, row)]);
      });
    }
  }

  void apply_adjoint(const Team& team, ConstView<double> input,
                     View<double> output) const override {
    fill(team, output, 0);
    for (size_t component = 0; component < 2; ++component) {
      pad(team, field_, [&](size_t row, size_t i) { return input[start(component, row) + i]; });
      transform_(team).adjoint(field_, modes_);
      filter<true>(team, component, modes_, output);
    }
  }

  size_t unseen_shells() const override { return 1; }

  void write_cell_weights(const Team& team, ConstView<double> root_weight,
                          View<double> weights) const override {
    pad(team, weights, [&](size_t row, size_t i) {
      const double first = root_weight[start(0, row) + i];
      const double second = root_weight[start(1, row) + i];
      return (first * first + second * second) / 2;
    });
  }

 private:
  size_t start(size_t component, size_t row) const {
    return (component * shown_[0] + row) * shown_[1];
  }

  template <typename Value>
  void pad(const Team& team, View<double> field, const Value& value) const {
    const size_t width = grid_.row_length();
    team.for_size(inputs()).for_tasks(grid_.shape()[0], [&](size_t row, size_t) {
      double* line = &field[row * width];
      const size_t filled = row < shown_[0] ? shown_[1] : 0;
      for (size_t i = 0; i < filled; ++i) line[i] = value(row, i);
      std::fill(line + filled, line + width, 0.0);
    });
  }

  // Both are symmetric. That of γ₂ is 2 ∂₀∂₁ / ∇², which swaps cosine and sine along each axis.
  template <bool kAdds>
  void filter(const Team& team, size_t component, ConstView<double> input,
              View<double> output) const {
    const size_t width = grid_.row_length();
    team.for_size(inputs()).for_tasks(grid_.shape()[0], [&](size_t row, size_t) {
      const double* gains = &gains_[component][grid_.table_row(row, 0)];
      double* target = &output[row * width];
      if (!kAdds) std::fill_n(target, width, 0.0);
      if (component == 0) {
        for (size_t i = 0; i < width; ++i) target[i] += gains[i] * input[row * width + i];
      } else if (is_paired(row, grid_.shape()[0])) {
        const bool is_sine = row % 2 == 0;
        const double* source = &input[(is_sine ? row - 1 : row + 1) * width];
        const double sign = is_sine ? 1 : -1;
        for (size_t i = 1; i + 1 < width; i += 2) {
          target[i] += sign * gains[i] * source[i + 1];
          target[i + 1] += sign * gains[i + 1] * source[i];
        }
      }
    });
  }

  const Grid& grid_;
  std::array<size_t, 2> shown_;
  std::array<Buffer, 2> gains_;  // mode tables
  LazyTransform transform_;
  mutable Buffer modes_;
  mutable Buffer field_;
};

// Along an axis, a mode is Σ u exp(±ikx). Nyquist's cosine has half of each sign, which makes it
// the smoothest curve through its cells.
class PlaneSeries final : public ShearSeries {
 public:
  explicit PlaneSeries(const Grid& grid)
      : kernel_(grid),
        shape_{grid.shape()[0], grid.shape()[2]},
        factors_{factors_of(shape_[0]), factors_of(shape_[1])} {}

  void from_modes(const Team& team, ConstView<double> modes, View<Complex> coefficients) override {
    team.for_blocks(coefficients.size(), [=](size_t begin, size_t end) {
      std::ranges::fill(coefficients.subspan(begin, end - begin), Complex());
    });
    for_terms(team, [=](size_t mode, size_t coefficient, Complex factor) {
      coefficients[coefficient] += factor * modes[mode];
    });
  }

  void to_modes(const Team& team, ConstView<Complex> coefficients, View<double> modes) override {
    fill(team, modes, 0);
    for_terms(team, [=](size_t mode, size_t coefficient, Complex factor) {
      const Complex value = coefficients[coefficient];
      modes[mode] += factor.real() * value.real() + factor.imag() * value.imag();
    });
  }

 private:
  // The u of the positive frequency. That of the negative one is its conjugate; for the constant
  // the two meet.
  static std::vector<Complex> factors_of(size_t length) {
    std::vector<Complex> factors(length);
    for (size_t position = 0; position < length; ++position) {
      const bool paired = is_paired(position, length);
      const double size = 1 / std::sqrt((paired ? 2 : 4) * static_cast<double>(length));
      factors[position] = paired && position % 2 == 0 ? Complex(0, size) : Complex(size, 0);
    }
    return factors;
  }

  // body(mode, coefficient, factor). A task has the rows of one frequency.
  template <typename Body>
  void for_terms(const Team& team, const Body& body) const {
    const size_t width = shape_[1] | 1U;
    const size_t centre = shape_[0] / 2 * width + shape_[1] / 2;
    team.for_size(4 * shape_[0] * width).for_tasks(shape_[0] / 2 + 1, [&](size_t first, size_t) {
      const size_t end = std::min(2 * first + 1, shape_[0]);
      for (size_t row = first > 0 ? 2 * first - 1 : 0; row < end; ++row) {
        for (size_t column = 0; column < shape_[1]; ++column) {
          const size_t second = Grid::frequency(column);
          const size_t mode = row * shape_[1] + column;
          const Complex gain = kernel_(first, second);
          const Complex alike = factors_[0][row] * factors_[1][column];
          const Complex opposed = factors_[0][row] * std::conj(factors_[1][column]);
          body(mode, centre + first * width + second, gain * alike);
          body(mode, centre - first * width - second, gain * std::conj(alike));
          body(mode, centre + first * width - second, std::conj(gain) * opposed);
          body(mode, centre - first * width + second, std::conj(gain * opposed));
        }
      }
    });
  }

  Kernel kernel_;
  std::array<size_t, 2> shape_;
  std::array<std::vector<Complex>, 2> factors_;
};

}  // namespace

std::array<double, 2> sides_of(const Grid& grid) {
  require(grid.shape()[0] > 1 && grid.shape()[1] == 1,
          "Shear needs a grid of two axes, each with several cells, or a sphere.");
  const auto side = [&](size_t entry) {
    return 2 * std::numbers::pi / grid.wavenumbers()[grid.entry_shells()[entry]];
  };
  return {side(grid.table_row(1, 0)), side(1)};
}

std::unique_ptr<ModeOperator> make_cell_shear(const Grid& grid, std::array<size_t, 2> shown) {
  return std::make_unique<CellShear>(grid, shown);
}

std::unique_ptr<ShearSeries> make_shear_series(const Grid& grid) {
  return std::make_unique<PlaneSeries>(grid);
}

}  // namespace fieldwright
