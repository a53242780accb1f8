#include "responses/shear.hpp"

#include <algorithm>
#include <cmath>
#include <numbers>
#include <utility>

#include "base/errors.hpp"
#include "base/vectors.hpp"
#include "responses/fourier_series.hpp"
#include "responses/shear_parts.hpp"
#include "spaces/healpix.hpp"

namespace fieldwright {

namespace {

using Complex = std::complex<double>;
using std::numbers::pi;

// A position may lie this share of the box outside it, through rounding.
constexpr double kEdgeRounding = 1e-9;

const Sphere& as_sphere(const Space& space) {
  const auto& sphere = dynamic_cast<const Sphere&>(space);
  require(sphere.components() == 1,
          "The convergence is a scalar. Give a sphere without polarisation.");
  require(sphere.lmax() >= 2, "Shear starts at ℓ = 2. Give a sphere of a higher lmax.");
  return sphere;
}

class PointShear final : public ModeOperator {
 public:
  PointShear(const Space& space, const ShearPositions& positions,
             std::unique_ptr<ShearSeries> shear, size_t unseen_shells)
      : ModeOperator(space, 2 * positions.size()),
        positions_(positions),
        unseen_shells_(unseen_shells),
        shear_(std::move(shear)),
        series_(positions.in_periods()),
        coefficients_(positions.in_periods().image_shape()[0] *
                      positions.in_periods().image_shape()[1]),
        pairs_(outputs()) {}

  void apply(const Team& team, ConstView<double> input, View<double> output) const override {
    shear_->from_modes(team, input, coefficients_);
    series_.evaluate(team, coefficients_, pairs_);
    for_each_index(team, positions_.size(), [&, count = positions_.size()](size_t i) {
      output[i] = pairs_[2 * i];
      output[count + i] = pairs_[2 * i + 1];
    });
  }

  void apply_adjoint(const Team& team, ConstView<double> input,
                     View<double> output) const override {
    for_each_index(team, positions_.size(), [&, count = positions_.size()](size_t i) {
      pairs_[2 * i] = input[i];
      pairs_[2 * i + 1] = input[count + i];
    });
    series_.adjoint(team, pairs_, coefficients_);
    shear_->to_modes(team, coefficients_, output);
  }

  // Null if the components of a galaxy differ in weight.
  std::unique_ptr<Operator> make_gram(const Team& team,
                                      ConstView<double> root_weight) const override {
    const ConstView<double> first = root_weight.first(positions_.size());
    if (!std::ranges::equal(first, root_weight.last(first.size()))) return nullptr;
    return std::make_unique<Gram>(*this, series_.grid_weights(team, first));
  }

  size_t unseen_shells() const override { return unseen_shells_; }

  void write_cell_weights(const Team& team, ConstView<double> root_weight,
                          View<double> weights) const override {
    fill(team, weights, 0);
    for (size_t i = 0; i < outputs(); ++i) {
      weights[positions_.cells()[i % positions_.size()]] += root_weight[i] * root_weight[i] / 2;
    }
  }

 private:
  class Gram final : public Operator {
   public:
    Gram(const PointShear& owner, Buffer weights)
        : Operator(owner.inputs(), owner.inputs()), owner_(owner), weights_(std::move(weights)) {}

    void apply(const Team& team, ConstView<double> input, View<double> output) const override {
      owner_.shear_->from_modes(team, input, owner_.coefficients_);
      owner_.series_.weigh(team, weights_, owner_.coefficients_);
      owner_.shear_->to_modes(team, owner_.coefficients_, output);
    }

    void apply_adjoint(const Team& team, ConstView<double> input,
                       View<double> output) const override {
      apply(team, input, output);
    }

   private:
    const PointShear& owner_;
    Buffer weights_;
  };

  const ShearPositions& positions_;
  size_t unseen_shells_;
  std::unique_ptr<ShearSeries> shear_;
  mutable FourierSeries series_;
  mutable Array<Complex> coefficients_;
  mutable Buffer pairs_;
};

using Places = std::array<std::vector<double>, 2>;

void place_on_grid(const Grid& grid, ConstView<double> positions, Places& places,
                   View<size_t> cells) {
  const auto sides = sides_of(grid);
  for (size_t axis = 0; axis < 2; ++axis) {
    const size_t count = grid.shape()[2 * axis];
    const auto length = static_cast<double>(count);
    for (size_t i = 0; i < cells.size(); ++i) {
      const double share = positions[2 * i + axis] / sides[axis];
      require(share >= -kEdgeRounding && share <= 1 + kEdgeRounding,
              "A position lies outside the grid's box. Check the units of both.");
      places[axis][i] = share - 0.5 / length;
      cells[i] =
          cells[i] * count + static_cast<size_t>(std::clamp(share * length, 0.0, length - 1));
    }
  }
}

void place_on_sphere(const Sphere& sphere, ConstView<double> positions, Places& places,
                     View<size_t> cells) {
  const size_t count = cells.size();
  std::vector<double> vectors(3 * count);
  for (size_t i = 0; i < count; ++i) {
    const double theta = positions[2 * i];
    const double phi = positions[2 * i + 1];
    require(theta >= 0 && theta <= pi && std::abs(phi) <= 4 * pi,
            "Positions on the sphere are θ and φ in radians, with θ from 0 to π.");
    places[0][i] = theta / (2 * pi);
    places[1][i] = phi / (2 * pi);
    vectors[i] = std::sin(theta) * std::cos(phi);
    vectors[count + i] = std::sin(theta) * std::sin(phi);
    vectors[2 * count + i] = std::cos(theta);
  }
  std::vector<Healpix::Index> pixels(count);
  Healpix{static_cast<Healpix::Index>(sphere.nside()), false}.pixels_of(vectors, pixels);
  std::ranges::copy(pixels, cells.begin());
}

}  // namespace

ShearPositions::ShearPositions(const Space& space, ConstView<double> positions)
    : cells_(positions.size() / 2, 0) {
  require(!positions.empty() && positions.size() % 2 == 0, "Each position has two coordinates.");
  Places places{std::vector<double>(size()), std::vector<double>(size())};
  std::array<size_t, 2> frequencies{};
  if (const auto* grid = dynamic_cast<const Grid*>(&space)) {
    place_on_grid(*grid, positions, places, cells_);
    frequencies = {grid->shape()[0] | 1U, grid->shape()[2] | 1U};
  } else {
    const Sphere& sphere = as_sphere(space);
    place_on_sphere(sphere, positions, places, cells_);
    frequencies.fill(2 * sphere.lmax() + 1);
  }
  in_periods_ = std::make_unique<UvCoverage>(frequencies, places[0], places[1]);
}

std::unique_ptr<ModeOperator> make_shear(const Space& space, std::array<size_t, 2> shown) {
  const auto* grid = dynamic_cast<const Grid*>(&space);
  if (grid == nullptr) return make_cell_shear(as_sphere(space));
  return make_cell_shear(*grid,
                         shown[0] > 0 ? shown : std::array{grid->shape()[0], grid->shape()[2]});
}

std::unique_ptr<ModeOperator> make_shear(const Space& space, const ShearPositions& positions) {
  if (const auto* grid = dynamic_cast<const Grid*>(&space)) {
    return std::make_unique<PointShear>(space, positions, make_shear_series(*grid), 1);
  }
  return std::make_unique<PointShear>(space, positions, make_shear_series(as_sphere(space)), 2);
}

}  // namespace fieldwright
