// Redshift space about an observer. G inverts the Laplacian of the same differences that L takes,
// so β = 0 gives the field back exactly. The dispersion is a diffusion along the line of sight.

#include <algorithm>
#include <cmath>
#include <numbers>
#include <utility>

#include "base/errors.hpp"
#include "responses/radial_stencil.hpp"
#include "responses/redshift_space.hpp"
#include "spaces/spectra.hpp"

namespace fieldwright {

namespace {

using Fourth = RadialStencil<double, 2>;

// A step of diffusion adds at most this variance, in cells. More would turn the finest waves over.
constexpr double kStepVariance = 0.5;
constexpr double kMostSteps = 1e4;

// The transpose adds to the planes on each side of a slab. Slabs this thick that are not neighbours
// share none.
constexpr size_t kSlabPlanes = 4;

// The mean of exp(−x² μ²) under the weight (1 + βμ²)² is near (1 + this × x²)^−½.
constexpr double kMeanDamping = 1.2;

class RadialRedshiftSpace final : public RedshiftSpace {
 public:
  RadialRedshiftSpace(const Grid& grid, double beta, const RadialDistortion& given)
      : RedshiftSpace(grid, beta),
        shape_(grid.shape()),
        dispersion_(given.dispersion),
        density_growth_(given.density_growth.in_cells(grid, given.placement)),
        velocity_growth_(given.velocity_growth.in_cells(grid, given.placement)),
        slope_(given.slope.in_cells(grid, given.placement)),
        ones_(shape_[2], 1),
        gains_(grid.entry_shells().size()) {
    require(!slope_.empty(), "the distortion needs the selection's slope");
    const auto& sides = given.placement.cell_size;
    const double unit = std::ranges::min(sides);
    for (size_t axis = 0; axis < 3; ++axis) {
      first_centre_[axis] = given.placement.origin[axis] / sides[axis] + 0.5;
      squares_[axis] = std::pow(sides[axis] / unit, 2);
    }
    const double variance = std::pow(dispersion_ / unit, 2);
    require(variance <= kMostSteps * kStepVariance, "the dispersion spans too many cells");
    steps_ = static_cast<size_t>(std::ceil(variance / kStepVariance));
    diffusion_ = steps_ == 0 ? 0 : variance / (2 * static_cast<double>(steps_));
    invert_laplacian();
    if (given.observer_moves) find_observer();
  }

  ConstView<double> mode_gains() const override { return gains_; }
  bool needs_work() const override { return steps_ > 0; }

  Buffer squared_gains(const Team& team) const override {
    const double kaiser = 1 + beta() * (2.0 / 3 + beta() / 5);
    return make_table(grid(), team, [&, k = grid().wavenumbers()](size_t shell) {
      const double x = k[shell] * dispersion_;
      return kaiser / std::sqrt(1 + kMeanDamping * x * x);
    });
  }

  RowSet working_rows(const RowSet& seen) const override { return widened(seen, steps_, {}); }
  RowSet potential_rows(const RowSet& working) const override {
    return widened(working, 2, observer_);
  }

  void distort(const Team& team, const RowSet& rows, Fields<double> fields) const override {
    forward(team.for_size(inputs()), rows, fields);
  }
  void distort(const Team& team, const RowSet& rows, Fields<float> fields) const override {
    forward(team.for_size(inputs()), rows, fields);
  }
  void add_adjoint(const Team& team, const RowSet& rows, Fields<double> fields) const override {
    backward(team.for_size(inputs()), rows, fields);
  }
  void add_adjoint(const Team& team, const RowSet& rows, Fields<float> fields) const override {
    backward(team.for_size(inputs()), rows, fields);
  }

 private:
  // Of the potential's derivative along an axis at the observer.
  struct Term {
    size_t cell;
    size_t axis;
    double weight;
  };

  // One pass of a stencil over a field, with each thread's work space.
  template <typename Real, size_t Reach>
  struct Pass {
    using Stencil = RadialStencil<Real, Reach>;

    Pass(const RadialRedshiftSpace& map, const Team& team, double strength)
        : owner(map), p2(map.shape_[2]), setting{p2.size(), p2.data(), {}, {}, {}} {
      for (size_t i = 0; i < p2.size(); ++i) p2[i] = centre(2, i);
      for (size_t i = 0; i < 3; ++i) setting.squares[i] = static_cast<Real>(map.squares_[i]);
      setting.strength = static_cast<Real>(strength);
      for (size_t i = 0; i < team.count(); ++i) stencils.emplace_back(p2.size());
    }

    Real centre(size_t axis, size_t index) const {
      return static_cast<Real>(owner.first_centre_[axis] + static_cast<double>(index));
    }

    // NOLINTNEXTLINE(readability-redundant-typename): Clang before 16 needs it
    typename Stencil::Row locate(View<Real> field, size_t plane, size_t row) const {
      const auto [planes, count, length] = owner.shape_;
      const auto at = [&, stride = count, size = length](size_t i, size_t j) {
        return field.data() + (i * stride + j) * size;
      };
      const auto of = [&, first = (plane * count + row) * length](const Array<float>& cells) {
        return cells.empty() ? owner.ones_.data() : &cells[first];
      };
      typename Stencil::Row found{at(plane, row),
                                  {},
                                  centre(0, plane),
                                  centre(1, row),
                                  of(owner.density_growth_),
                                  of(owner.velocity_growth_),
                                  of(owner.slope_)};
      for (size_t d = 1; d <= Reach; ++d) {
        const size_t up = plane + d - (plane + d < planes ? 0 : planes);
        const size_t down = plane - d + (plane < d ? planes : 0);
        const size_t right = row + d - (row + d < count ? 0 : count);
        const size_t left = row - d + (row < d ? count : 0);
        found.rings[d - 1] = {at(up, row),   at(down, row),  at(plane, right), at(plane, left),
                              at(up, right), at(down, left), at(up, left),     at(down, right)};
      }
      return found;
    }

    void apply(const Team& team, const RowSet& rows, View<Real> input, View<Real> output) {
      const size_t count = owner.shape_[1];
      owner.for_slabs(team, 0, 1, [&](size_t plane, size_t worker) {
        for (size_t row = 0; row < count; ++row) {
          if (!rows.has_row(plane * count + row)) continue;
          stencils[worker].apply(setting, locate(input, plane, row),
                                 &output[(plane * count + row) * p2.size()]);
        }
      });
    }

    // Returns the part in the drift, if that is wanted.
    std::array<double, 3> add_adjoint(const Team& team, const RowSet& rows, View<Real> input,
                                      View<Real> output, bool with_drift) {
      const size_t count = owner.shape_[1];
      std::vector<std::array<double, 3>> drifts(owner.shape_[0]);
      const auto add = [](std::array<double, 3>& total, const std::array<double, 3>& part) {
        for (size_t axis = 0; axis < 3; ++axis) total[axis] += part[axis];
      };
      for (size_t first = 0; first < 2; ++first) {
        owner.for_slabs(team, first, 2, [&](size_t plane, size_t worker) {
          for (size_t row = 0; row < count; ++row) {
            if (!rows.has_row(plane * count + row)) continue;
            const auto place = locate(output, plane, row);
            stencils[worker].add_adjoint(setting, place, &input[(plane * count + row) * p2.size()]);
            if (with_drift) add(drifts[plane], stencils[worker].drift_adjoint(setting, place));
          }
        });
      }
      std::array<double, 3> total{};
      for (const auto& part : drifts) add(total, part);
      return total;
    }

    const RadialRedshiftSpace& owner;
    std::vector<Real> p2;
    typename Stencil::Setting setting;  // NOLINT(readability-redundant-typename): as above
    std::vector<Stencil> stencils;
  };

  // The planes of every `step`-th slab. The slabs are even in number, or one.
  void for_slabs(const Team& team, size_t first, size_t step,
                 FunctionRef<void(size_t plane, size_t worker)> body) const {
    const size_t slabs = std::max<size_t>(shape_[0] / (2 * kSlabPlanes) * 2, 1);
    if (first >= slabs) return;
    team.for_tasks(ceil_div(slabs - first, step), [&](size_t task, size_t worker) {
      const size_t slab = first + task * step;
      for (size_t plane = slab * shape_[0] / slabs; plane < (slab + 1) * shape_[0] / slabs; ++plane)
        body(plane, worker);
    });
  }

  template <typename Real>
  void clear_rows(const Team& team, const RowSet& rows, View<Real> field) const {
    for_slabs(team, 0, 1, [&](size_t plane, size_t) {
      for (size_t row = plane * shape_[1]; row < (plane + 1) * shape_[1]; ++row) {
        if (rows.has_row(row)) std::fill_n(&field[row * shape_[2]], shape_[2], Real{0});
      }
    });
  }

  // Each step of diffusion spoils one more of the outer working rows, and never a seen one.
  template <typename Real>
  void forward(const Team& team, const RowSet& rows, Fields<Real> fields) const {
    if (steps_ % 2 == 1) std::swap(fields.data, fields.work);
    Pass<Real, 2> kaiser(*this, team, beta());
    std::array<double, 3> drift{};
    for (const Term& term : observer_)
      drift[term.axis] += term.weight * fields.potential[term.cell];
    for (size_t i = 0; i < 3; ++i) kaiser.setting.drift[i] = static_cast<Real>(drift[i]);
    kaiser.apply(team, rows, fields.potential, fields.data);
    Pass<Real, 1> diffusion(*this, team, diffusion_);
    for (size_t step = 0; step < steps_; ++step) {
      diffusion.apply(team, rows, fields.data, fields.work);
      std::swap(fields.data, fields.work);
    }
  }

  template <typename Real>
  void backward(const Team& team, const RowSet& rows, Fields<Real> fields) const {
    Pass<Real, 1> diffusion(*this, team, diffusion_);
    for (size_t step = 0; step < steps_; ++step) {
      clear_rows(team, rows, fields.work);
      diffusion.add_adjoint(team, rows, fields.data, fields.work, false);
      std::swap(fields.data, fields.work);
    }
    const auto drift =
        Pass<Real, 2>(*this, team, beta())
            .add_adjoint(team, rows, fields.data, fields.potential, !observer_.empty());
    for (const Term& term : observer_)
      fields.potential[term.cell] += static_cast<Real>(term.weight * drift[term.axis]);
  }

  void invert_laplacian() {
    std::array<std::vector<double>, 3> symbols;
    for (size_t axis = 0; axis < 3; ++axis) {
      for (size_t f = 0; f <= shape_[axis] / 2; ++f) {
        const double half =
            std::numbers::pi * static_cast<double>(f) / static_cast<double>(shape_[axis]);
        symbols[axis].push_back(-4 / squares_[axis] *
                                (Fourth::second_weight(1) * std::pow(std::sin(half), 2) +
                                 Fourth::second_weight(2) * std::pow(std::sin(2 * half), 2)));
      }
    }
    size_t entry = 0;
    for (const double first : symbols[0]) {
      for (const double second : symbols[1]) {
        for (size_t i = 0; i < shape_[2]; ++i, ++entry)
          gains_[entry] = entry == 0 ? 0 : 1 / (first + second + symbols[2][Grid::frequency(i)]);
      }
    }
  }

  // The differences in the 4³ cells around the observer, interpolated by cubics.
  void find_observer() {
    for (unsigned corner = 0; corner < 64; ++corner) {
      std::array<double, 3> index{};
      double share = 1;
      for (size_t axis = 0; axis < 3; ++axis) {
        const double place = -first_centre_[axis];
        index[axis] = std::floor(place) - 1 + (corner >> (2 * axis) & 3U);
        const double gap = std::abs(place - index[axis]);
        share *= (1 - gap) * (2 - gap) * (gap <= 1 ? (1 + gap) / 2 : (3 - gap) / 6);
      }
      for (size_t axis = 0; axis < 3; ++axis) {
        for (const double d : {-2, -1, 1, 2}) {
          size_t cell = 0;
          for (size_t other = 0; other < 3; ++other) {
            const auto cells = static_cast<double>(shape_[other]);
            const double moved = index[other] + (other == axis ? d : 0);
            cell = cell * shape_[other] +
                   static_cast<size_t>(moved - cells * std::floor(moved / cells));
          }
          const double weight = Fourth::first_weight(static_cast<size_t>(std::abs(d)));
          observer_.push_back({cell, axis, d > 0 ? share * weight : -share * weight});
        }
      }
    }
  }

  // With all rows within `reach` along both axes, and those of the terms.
  RowSet widened(const RowSet& rows, size_t reach, ConstView<Term> terms) const {
    const size_t planes = shape_[0];
    const size_t count = shape_[1];
    std::vector<std::uint8_t> across(planes * count, 0);
    std::vector<std::uint8_t> both = across;
    for (size_t row = 0; row < across.size(); ++row) {
      for (size_t d = 0; rows.has_row(row) && d <= std::min(2 * reach, count); ++d)
        across[row - row % count + (row + count - reach % count + d) % count] = 1;
    }
    for (size_t row = 0; row < across.size(); ++row) {
      for (size_t d = 0; across[row] != 0 && d <= std::min(2 * reach, planes); ++d)
        both[(row + (planes - reach % planes + d) * count) % both.size()] = 1;
    }
    for (const Term& term : terms) both[term.cell / shape_[2]] = 1;
    return {grid(), [&](size_t row) { return both[row] != 0; }};
  }

  std::array<size_t, 3> shape_;
  std::array<double, 3> first_centre_{};  // in cells
  std::array<double, 3> squares_{};       // of a cell's sides over the shortest
  double dispersion_;
  size_t steps_ = 0;
  double diffusion_ = 0;  // half of a step's variance
  Array<float> density_growth_;
  Array<float> velocity_growth_;
  Array<float> slope_;
  std::vector<float> ones_;
  Buffer gains_;
  std::vector<Term> observer_;
};

}  // namespace

std::unique_ptr<RedshiftSpace> make_radial_redshift_space(const Grid& grid, double beta,
                                                          const RadialDistortion& distortion) {
  grid.require_undistributed("RedshiftSpace along the radial direction");
  return std::make_unique<RadialRedshiftSpace>(grid, beta, distortion);
}

}  // namespace fieldwright
