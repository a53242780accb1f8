#include "responses/parallel_beam.hpp"

#include <algorithm>
#include <cmath>
#include <utility>
#include <vector>

#include "base/errors.hpp"
#include "responses/beam_kernels.hpp"

namespace fieldwright {

namespace {

using namespace beam_kernels;

// The slices that are projected together, in the caller's array.
template <typename Value>
struct Slab {
  Value* values;
  size_t slices;
  size_t rows;
  size_t columns;

  Value* at(size_t slice, size_t row, size_t column) const {
    return values + (slice * rows + row) * columns + column;
  }
};

// A few rows at a time, so that a transposed copy uses whole cache lines too.
template <typename Body>
void for_cells(const Team& team, size_t rows, size_t columns, const Body& body) {
  team.for_size(rows * columns).for_tasks(ceil_div(rows, kPlaces), [&](size_t task, size_t) {
    const size_t stop = std::min(rows, (task + 1) * kPlaces);
    for (size_t column = 0; column < columns; ++column) {
      for (size_t row = task * kPlaces; row < stop; ++row) body(row, column);
    }
  });
}

// Calls put(row, column, slice, values) with the values of neighbouring slices, zero past the last.
template <size_t Width, typename Put>
void interleave(const Team& team, const Slab<const double>& slab, const Put& put) {
  if constexpr (Width == 1) {
    for_cells(team, slab.rows, slab.columns,
              [&](size_t row, size_t column) { put(row, column, 0, *slab.at(0, row, column)); });
  } else {
    team.for_size(slab.rows * slab.columns * Width).for_tasks(slab.rows, [&](size_t row, size_t) {
      for (size_t column = 0; column < slab.columns; column += kLanes) {
        const size_t count = std::min(kLanes, slab.columns - column);
        for (size_t slice = 0; slice < Width; slice += kLanes) {
          Tile tile{};
          for (size_t i = 0; i < kLanes && slice + i < slab.slices; ++i) {
            tile[i] = load_part(slab.at(slice + i, row, column), count);
          }
          transpose(tile);
          for (size_t i = 0; i < count; ++i) put(row, column + i, slice, tile[i]);
        }
      }
    });
  }
}

// The reverse, from get(row, column, slice).
template <size_t Width, typename Get>
void separate(const Team& team, const Get& get, const Slab<double>& slab) {
  if constexpr (Width == 1) {
    for_cells(team, slab.rows, slab.columns,
              [&](size_t row, size_t column) { *slab.at(0, row, column) = get(row, column, 0); });
  } else {
    team.for_size(slab.rows * slab.columns * Width).for_tasks(slab.rows, [&](size_t row, size_t) {
      for (size_t column = 0; column < slab.columns; column += kLanes) {
        const size_t count = std::min(kLanes, slab.columns - column);
        for (size_t slice = 0; slice < slab.slices; slice += kLanes) {
          Tile tile{};
          for (size_t i = 0; i < count; ++i) tile[i] = get(row, column + i, slice);
          transpose(tile);
          for (size_t i = 0; i < kLanes && slice + i < slab.slices; ++i) {
            store_part(tile[i], slab.at(slice + i, row, column), count);
          }
        }
      }
    });
  }
}

// The projections whose rays step through the rows (axis 0) or the columns (axis 1), with
// neighbouring angles together, since those read the same cells.
std::vector<Projection> projections_across(size_t axis, const BeamGeometry& geometry,
                                           ConstView<double> angles) {
  std::vector<Projection> found;
  for (size_t angle = 0; angle < angles.size(); ++angle) {
    const std::array<double, 2> rate{-std::sin(angles[angle]), std::cos(angles[angle])};
    if ((std::abs(rate[0]) > std::abs(rate[1])) != (axis == 1)) continue;
    const double origin =
        geometry.axis - geometry.centre[0] * rate[0] - geometry.centre[1] * rate[1];
    found.push_back(make_projection(angle, std::atan2(rate[0], rate[1]), origin, rate[axis],
                                    rate[1 - axis], geometry.cell_size));
  }
  std::ranges::sort(found, {},
                    [](const Projection& each) { return std::pair(each.tilt, each.angle); });
  return found;
}

template <size_t Width>
class ParallelBeam final : public Operator {
 public:
  ParallelBeam(const BeamGeometry& geometry, ConstView<double> angles)
      : Operator(geometry.slices * geometry.detectors * angles.size(),
                 geometry.slices * geometry.shape[0] * geometry.shape[1]),
        geometry_(geometry),
        families_{Family(0, geometry, angles), Family(1, geometry, angles)},
        profiles_(angles.size()) {
    for (Family& family : families_) {
      for (size_t line = 0; line < family.projections.size(); ++line) {
        profiles_[family.projections[line].angle] = family.sinogram.at(line, 0);
      }
    }
  }

  void apply(const Team& team, ConstView<double> input, View<double> output) const override {
    for (size_t first = 0; first < geometry_.slices; first += Width) {
      interleave<Width>(team, image(input.data(), first),
                        [&](size_t row, size_t column, size_t slice, Lanes<Width> values) {
                          store<Width>(values, families_[0].image.at(row, column) + slice);
                          store<Width>(values, families_[1].image.at(column, row) + slice);
                        });
      for_targets(team, &Family::sinogram, [](Family& family, size_t task) {
        const auto ray = [all = family.projections.data()](size_t angle, size_t line) {
          return shifted(all[angle].ray, line, all[angle].ray_shift);
        };
        gather(family.image, ray, task, family.sinogram);
      });
      const auto measured = [&](size_t detector, size_t angle, size_t slice) {
        return load<Width>(profiles_[angle] + detector * Width + slice);
      };
      separate<Width>(team, measured, sinogram(output.data(), first));
    }
  }

  void apply_adjoint(const Team& team, ConstView<double> input,
                     View<double> output) const override {
    for (size_t first = 0; first < geometry_.slices; first += Width) {
      interleave<Width>(team, sinogram(input.data(), first),
                        [&](size_t detector, size_t angle, size_t slice, Lanes<Width> values) {
                          store<Width>(values, profiles_[angle] + detector * Width + slice);
                        });
      for_targets(team, &Family::image, [](Family& family, size_t task) {
        const auto shadow = [all = family.projections.data()](size_t line, size_t angle) {
          return shifted(all[angle].shadow, line, all[angle].shadow_shift);
        };
        gather(family.sinogram, shadow, task, family.image);
      });
      const auto both = [&](size_t row, size_t column, size_t slice) {
        return load<Width>(families_[0].image.at(row, column) + slice) +
               load<Width>(families_[1].image.at(column, row) + slice);
      };
      separate<Width>(team, both, image(output.data(), first));
    }
  }

 private:
  // The projections across one axis, and the image as lines along the other.
  struct Family {
    Family(size_t axis, const BeamGeometry& geometry, ConstView<double> angles)
        : projections(projections_across(axis, geometry, angles)),
          image(geometry.shape[axis], geometry.shape[1 - axis]),
          sinogram(projections.size(), geometry.detectors) {}

    std::vector<Projection> projections;
    Lines<Width> image;
    Lines<Width> sinogram;
  };

  template <typename Value>
  Slab<Value> slab(Value* stack, size_t first, size_t rows, size_t columns) const {
    return {stack + first * rows * columns, std::min(Width, geometry_.slices - first), rows,
            columns};
  }

  template <typename Value>
  Slab<Value> image(Value* stack, size_t first) const {
    return slab(stack, first, geometry_.shape[0], geometry_.shape[1]);
  }

  template <typename Value>
  Slab<Value> sinogram(Value* stack, size_t first) const {
    return slab(stack, first, geometry_.detectors, profiles_.size());
  }

  void for_targets(const Team& team, Lines<Width> Family::* targets,
                   FunctionRef<void(Family&, size_t task)> body) const {
    const size_t first = ceil_div((families_[0].*targets).count(), kTargets);
    const size_t second = ceil_div((families_[1].*targets).count(), kTargets);
    team.for_size(geometry_.shape[0] * geometry_.shape[1] * profiles_.size())
        .for_tasks(first + second, [&](size_t task, size_t) {
          body(families_[task < first ? 0 : 1], task < first ? task : task - first);
        });
  }

  BeamGeometry geometry_;
  mutable std::array<Family, 2> families_;
  std::vector<double*> profiles_;  // for each angle, its line in a family's sinogram
};

}  // namespace

std::unique_ptr<Operator> make_parallel_beam(const BeamGeometry& geometry,
                                             ConstView<double> angles) {
  require(std::ranges::all_of(angles, [](double angle) { return std::isfinite(angle); }) &&
              std::isfinite(geometry.centre[0] + geometry.centre[1] + geometry.axis),
          "the angles and the axis of rotation must be finite");
  require(std::max({geometry.shape[0], geometry.shape[1], geometry.detectors}) <= kLongestLine,
          "a slice or the detector is too long; use fewer than 4 million cells along each");
  // Few slices would leave most lanes idle.
  if (geometry.slices <= kLanes / 2) return std::make_unique<ParallelBeam<1>>(geometry, angles);
  if (geometry.slices <= 2 * kLanes)
    return std::make_unique<ParallelBeam<kLanes>>(geometry, angles);
  return std::make_unique<ParallelBeam<4 * kLanes>>(geometry, angles);
}

}  // namespace fieldwright
