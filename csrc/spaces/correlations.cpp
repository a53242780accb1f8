#include "spaces/correlations.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "base/buffer.hpp"
#include "base/errors.hpp"
#include "base/vectors.hpp"

namespace fieldwright {

namespace {

using Matrix = Correlations::Matrix;

// Of a spectrum. Tables are rounded, so a correlation of 1 may come out a little higher.
constexpr double kRounding = 1e-6;

// The lower triangle's place of a spectrum.
std::pair<size_t, size_t> place_of(size_t spectrum, size_t components) {
  if (spectrum < components) return {spectrum, spectrum};
  const size_t first = spectrum - components;
  const size_t second = (first + 1) % components;
  return {std::max(first, second), std::min(first, second)};
}

// Calls body(L, the first component's mode, the step to the next component's).
template <typename Body>
void for_each_vector(const Space& space, const Team& team, const std::vector<Matrix>& factors,
                     View<double> modes, const Body& body) {
  if (factors.empty()) return;
  const size_t step = space.mode_count() / space.components();
  const size_t runs = space.runs().size() / space.components();
  team.for_size(modes.size()).for_tasks(runs, [&](size_t task, size_t) {
    const ModeRun& run = space.runs()[task];
    for (size_t i = 0; i < run.length; ++i)
      body(factors[space.entry_shells()[run.first_entry + i]], &modes[run.first_mode + i], step);
  });
}

class CorrelatedTransform final : public Transform {
 public:
  CorrelatedTransform(const Space& space, const Correlations& correlations, const Team& team)
      : space_(space),
        correlations_(correlations),
        team_(team),
        plain_(space.make_transform(team)),
        modes_(space.mode_count()) {}

  void synthesize(ConstView<double> modes, View<double> field) override {
    tally();
    copy(team_, modes, modes_);
    correlations_.apply(space_, team_, modes_);
    plain_->synthesize(modes_, field);
  }

  void adjoint(ConstView<double> field, View<double> modes) override {
    tally();
    plain_->adjoint(field, modes);
    correlations_.apply_transposed(space_, team_, modes);
  }

 private:
  const Space& space_;
  const Correlations& correlations_;
  Team team_;
  std::unique_ptr<Transform> plain_;
  Buffer modes_;
};

// The lower triangle becomes L, and `power` gets D.
bool factorise(Matrix& matrix, size_t size, std::array<double, 3>& power) {
  const Matrix given = std::exchange(matrix, Correlations::kIdentity);
  for (size_t row = 0; row < size; ++row) {
    for (size_t column = 0; column <= row; ++column) {
      double rest = given[row][column];
      for (size_t i = 0; i < column; ++i) rest -= matrix[row][i] * matrix[column][i] * power[i];
      const double scale = std::sqrt(given[row][row]) * std::sqrt(given[column][column]);
      if (column == row) {
        if (!(rest >= -kRounding * scale)) return false;
        power[row] = std::max(rest, 0.0);
      } else if (power[column] > 0) {
        matrix[row][column] = rest / power[column];
      } else if (!(std::abs(rest) <= kRounding * scale)) {
        return false;
      }
    }
  }
  return true;
}

}  // namespace

void Correlations::apply(const Space& space, const Team& team, View<double> modes) const {
  const size_t size = space.components();
  for_each_vector(space, team, factors_, modes, [=](const Matrix& factor, double* at, size_t step) {
    for (size_t row = size; row-- > 1;) {
      for (size_t i = 0; i < row; ++i) at[row * step] += factor[row][i] * at[i * step];
    }
  });
}

void Correlations::apply_transposed(const Space& space, const Team& team,
                                    View<double> modes) const {
  const size_t size = space.components();
  for_each_vector(space, team, factors_, modes, [=](const Matrix& factor, double* at, size_t step) {
    for (size_t row = 1; row < size; ++row) {
      for (size_t i = 0; i < row; ++i) at[i * step] += factor[row][i] * at[row * step];
    }
  });
}

void Correlations::undo(const Space& space, const Team& team, View<double> modes) const {
  const size_t size = space.components();
  for_each_vector(space, team, factors_, modes, [=](const Matrix& factor, double* at, size_t step) {
    for (size_t row = 1; row < size; ++row) {
      for (size_t i = 0; i < row; ++i) at[row * step] -= factor[row][i] * at[i * step];
    }
  });
}

std::vector<double> Correlations::spectra(const Space& space, ConstView<double> power) const {
  const size_t degrees = space.component_shells();
  require(power.size() == space.wavenumbers().size(), "power needs one value for each shell");
  std::vector<double> values(spectrum_count(space) * degrees, 0.0);
  for (size_t i = 0; i < values.size(); ++i) {
    const auto [row, column] = place_of(i / degrees, space.components());
    const Matrix& lower = factor(i % degrees);
    for (size_t part = 0; part <= column; ++part)
      values[i] += lower[row][part] * lower[column][part] * power[part * degrees + i % degrees];
  }
  return values;
}

FactoredSpectra factorise_spectra(const Space& space, ConstView<double> spectra,
                                  std::optional<size_t> omitted) {
  const size_t size = space.components();
  const size_t degrees = space.component_shells();
  const size_t given = spectra.size() / degrees;
  if (spectra.size() % degrees != 0 || given < size || given > spectrum_count(space)) {
    throw InvalidInput(
        size == 1 ? phrase("power must have %zu values, not %zu.", degrees, spectra.size())
                  : phrase("power must have from %zu to %zu spectra of %zu values, not %zu values.",
                           size, spectrum_count(space), degrees, spectra.size()));
  }
  if (size == 1) return {{spectra.begin(), spectra.end()}, {}};
  std::vector<double> power(size * degrees);
  std::vector<Matrix> factors(degrees, Matrix{});
  for (size_t degree = 0; degree < degrees; ++degree) {
    for (size_t spectrum = 0; spectrum < given; ++spectrum) {
      const auto [row, column] = place_of(spectrum, size);
      if (row != omitted && column != omitted && (degree >= 2 || !space.has_spin(row)))
        factors[degree][row][column] = spectra[spectrum * degrees + degree];
    }
    std::array<double, 3> diagonal{};
    if (!factorise(factors[degree], size, diagonal)) {
      throw InvalidInput(
          phrase("No field has these spectra: at ℓ = %zu an auto-spectrum is negative, or a "
                 "correlation is above 1. Check their order, which is %s.",
                 degree, size == 3 ? "TT, EE, BB, TE, EB, TB" : "EE, BB, EB"));
    }
    for (size_t part = 0; part < size; ++part) power[part * degrees + degree] = diagonal[part];
  }
  if (std::ranges::all_of(factors,
                          [](const Matrix& each) { return each == Correlations::kIdentity; }))
    factors.clear();
  return {std::move(power), Correlations(std::move(factors))};
}

std::unique_ptr<Transform> make_transform(const Space& space, const Correlations& correlations,
                                          const Team& team) {
  if (space.components() == 1) return space.make_transform(team);
  return std::make_unique<CorrelatedTransform>(space, correlations, team);
}

}  // namespace fieldwright
