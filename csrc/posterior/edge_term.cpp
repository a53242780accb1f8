#include "posterior/edge_term.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "base/errors.hpp"
#include "base/vectors.hpp"

namespace fieldwright {

namespace {

// A task takes at least so many planes and cells, since it repeats the plane before its first.
constexpr size_t kTaskPlanes = 16;
constexpr size_t kTaskCells = 16384;

// In units of the scale, the difference at which a cell is halfway from flat to an edge.
constexpr double kFaintestEdge = 0.3;

constexpr double kTip = EdgeTerm::kRounding * EdgeTerm::kRounding;

// For a row of cells, one array for each axis: first differences, which become fluxes.
template <size_t Dimensions>
using Rows = std::array<double*, Dimensions>;

// The lattice's axis of each of those.
template <size_t Dimensions>
constexpr size_t axis_of(size_t component) {
  return component + 1 == Dimensions ? 2 : component;
}

template <size_t Dimensions>
std::array<float*, Dimensions> components(Array<float>& values, size_t first) {
  std::array<float*, Dimensions> found{};
  for (size_t a = 0; a < Dimensions; ++a)
    found[a] = &values[a * (values.size() / Dimensions) + first];
  return found;
}

}  // namespace

Lattice lattice_of(const Space& space, const Edges& edges) {
  const auto* grid = dynamic_cast<const Grid*>(&space);
  require(grid != nullptr, "Edges needs a grid: the sphere's modes cannot follow an edge.");
  require(edges.scale >= 0 && std::isfinite(edges.scale), "The scale of Edges must be positive.");
  return {*grid, edges.leading};
}

EdgeTerm::EdgeTerm(const Lattice& lattice, double scale, const Team& team)
    : lattice_(lattice),
      scale_(scale),
      team_(team.for_size(lattice.size())),
      weights_(lattice.size()),
      normals_(lattice.dimensions() * lattice.size()),
      duals_(normals_.size()) {
  for (size_t worker = 0; worker < team_.count(); ++worker)
    work_.emplace_back((lattice.shape()[1] + 4) * lattice.shape()[2] + 1);
  if (!lattice.is_turned()) return;
  for (Buffer* buffer : {&turned_, &image_, &restored_}) *buffer = Buffer(lattice.size());
}

// flux(first_cell, count, rows) replaces differences by fluxes, and returns a term of the result.
// Each cell of the target gains its neighbours' fluxes into it, and `sign` times its own.
template <size_t Dimensions, typename Flux>
double EdgeTerm::sweep_in(ConstView<double> field, double sign, View<double> target,
                          const Flux& flux) {
  const std::array<size_t, 3> shape = lattice_.shape();
  const size_t length = shape[2];
  const std::array<size_t, 3> strides{shape[1] * length, length, 1};
  const size_t group = std::max(kTaskPlanes, ceil_div(kTaskCells, strides[0]));
  std::vector<double> sums(ceil_div(shape[0], group), 0.0);
  team_.for_tasks(sums.size(), [&](size_t task, size_t worker) {
    // The fluxes of the last plane and of the last row; then the rows, with a zero before the last.
    double* of_plane = work_[worker].data();
    double* of_row = of_plane + strides[0];
    Rows<Dimensions> rows;
    for (size_t a = 0; a < Dimensions; ++a)
      rows[a] = of_row + (a + 1) * length + (a + 1 == Dimensions ? 1 : 0);
    *(rows.back() - 1) = 0;
    std::fill_n(of_plane, strides[0], 0.0);
    const size_t own = task * group;
    for (size_t plane = own > 0 && !target.empty() ? own - 1 : own;
         plane < std::min(own + group, shape[0]); ++plane) {
      std::fill_n(of_row, length, 0.0);
      for (size_t row = 0; row < shape[1]; ++row) {
        const size_t first = plane * strides[0] + row * length;
        const std::array<size_t, 3> counts{plane + 1 < shape[0] ? length : 0,
                                           row + 1 < shape[1] ? length : 0, length - 1};
        const auto clear_faces = [&] {
          for (size_t a = 0; a < Dimensions; ++a)
            std::fill(rows[a] + counts[axis_of<Dimensions>(a)], rows[a] + length, 0.0);
        };
        for (size_t a = 0; !field.empty() && a < Dimensions; ++a) {
          const size_t axis = axis_of<Dimensions>(a);
          const size_t stride = strides[axis];
          const double gain = lattice_.gains()[axis] / scale_;
          const double* cells = &field[first];
          double* differences = rows[a];
#pragma omp simd
          for (size_t i = 0; i < counts[axis]; ++i)
            differences[i] = gain * (cells[i + stride] - cells[i]);
        }
        clear_faces();
        const double term = flux(first, length, rows);
        if (plane >= own) sums[task] += term;
        if (target.empty()) continue;
        clear_faces();
        const std::array<double*, 3> earlier{of_plane + row * length, of_row, rows.back() - 1};
        for (size_t a = 0; a < Dimensions; ++a) {
          const size_t axis = axis_of<Dimensions>(a);
          const double gain = lattice_.gains()[axis] / scale_;
          const double* into = earlier[axis];
          const double* out = rows[a];
          double* cells = &target[first];
          const size_t count = plane >= own ? length : 0;
#pragma omp simd
          for (size_t i = 0; i < count; ++i) cells[i] += gain * (into[i] + sign * out[i]);
          if (axis < 2) std::copy_n(out, length, earlier[axis]);
        }
      }
    }
  });
  return std::accumulate(sums.begin(), sums.end(), 0.0);
}

template <typename Flux>
double EdgeTerm::sweep(ConstView<double> field, double sign, View<double> target,
                       const Flux& flux) {
  if (lattice_.dimensions() == 1) return sweep_in<1>(field, sign, target, flux);
  if (lattice_.dimensions() == 2) return sweep_in<2>(field, sign, target, flux);
  return sweep_in<3>(field, sign, target, flux);
}

// With the transpose of the differences, and in the grid's order of cells.
template <typename Flux>
double EdgeTerm::sweep_grid(ConstView<double> field, View<double> target, const Flux& flux) {
  if (!lattice_.is_turned()) return sweep(field, -1, target, flux);
  if (!field.empty()) {
    lattice_.from_grid(team_, field, turned_);
    field = turned_;
  }
  if (target.empty()) return sweep(field, -1, target, flux);
  fill(team_, image_, 0);
  const double sum = sweep(field, -1, image_, flux);
  lattice_.to_grid(team_, image_, restored_);
  add_scaled(team_, 1, restored_, target);
  return sum;
}

double EdgeTerm::add_gradient(ConstView<double> latent, View<double> gradient) {
  return sweep_grid(latent, gradient, []<size_t D>(size_t, size_t count, Rows<D> g) {
    return sum_range(0, count, [=](size_t i) {
      double square = kTip;
      for (size_t a = 0; a < D; ++a) square += g[a][i] * g[a][i];
      const double size = std::sqrt(square);
      const double weight = 1 / size;
      for (size_t a = 0; a < D; ++a) g[a][i] *= weight;
      return size - kRounding;
    });
  });
}

void EdgeTerm::linearize(ConstView<double> latent, Dual dual) {
  sweep_grid(latent, {}, [&]<size_t D>(size_t first, size_t count, Rows<D> g) {
    const auto n = components<D>(normals_, first);
    const auto u = components<D>(duals_, first);
    float* w = &weights_[first];
    // Newton's step for u / w = g, from the last curvature. It is kept within the unit ball.
    const size_t stepped = dual == Dual::kStepped ? count : 0;
#pragma omp simd
    for (size_t i = 0; i < stepped; ++i) {
      double along = 0;
      for (size_t a = 0; a < D; ++a) along += n[a][i] * (w[i] * g[a][i] - n[a][i]);
      double square = 0;
      for (size_t a = 0; a < D; ++a) {
        const double value = w[i] * g[a][i] - u[a][i] * along;
        square += value * value;
      }
      const double shrink = 1 / std::sqrt(square > 1 ? square : 1);
      for (size_t a = 0; a < D; ++a)
        u[a][i] = static_cast<float>(shrink * (w[i] * g[a][i] - u[a][i] * along));
    }
    // A little short of 1, so that rounding leaves the curvature positive at the highest edges.
    constexpr double kInside = 1 - 1e-6;
#pragma omp simd
    for (size_t i = 0; i < count; ++i) {
      double square = kTip;
      for (size_t a = 0; a < D; ++a) square += g[a][i] * g[a][i];
      const double weight = 1 / std::sqrt(square);
      w[i] = static_cast<float>(weight);
      for (size_t a = 0; a < D; ++a) n[a][i] = static_cast<float>(kInside * weight * g[a][i]);
    }
    for (size_t a = 0; a < D; ++a) {
      if (dual == Dual::kExact) std::copy_n(n[a], count, u[a]);
      if (dual == Dual::kZero) std::fill_n(u[a], count, 0.0F);
    }
    return 0.0;
  });
}

void EdgeTerm::add_curvature(ConstView<double> input, View<double> product) {
  sweep_grid(input, product, [&]<size_t D>(size_t first, size_t count, Rows<D> g) {
    const auto n = components<D>(normals_, first);
    const auto u = components<D>(duals_, first);
    const float* w = &weights_[first];
#pragma omp simd
    for (size_t i = 0; i < count; ++i) {
      double along_n = 0;
      double along_u = 0;
      for (size_t a = 0; a < D; ++a) {
        along_n += n[a][i] * g[a][i];
        along_u += u[a][i] * g[a][i];
      }
      for (size_t a = 0; a < D; ++a)
        g[a][i] = w[i] * (g[a][i] - (u[a][i] * along_n + n[a][i] * along_u) / 2);
    }
    return 0.0;
  });
}

void EdgeTerm::write_weights(View<double> weights) {
  const std::array<double, 3> gains = lattice_.gains();
  const double laplacian = 2 * std::inner_product(gains.begin(), gains.end(), gains.begin(), 0.0);
  fill(team_, weights, 0);
  sweep({}, 1, weights, [&]<size_t D>(size_t first, size_t count, Rows<D> g) {
    const auto n = components<D>(normals_, first);
    const auto u = components<D>(duals_, first);
    const float* w = &weights_[first];
    for (size_t a = 0; a < D; ++a) {
      const double factor = gains[axis_of<D>(a)] / (scale_ * laplacian);
#pragma omp simd
      for (size_t i = 0; i < count; ++i) g[a][i] = factor * w[i] * (1 - u[a][i] * n[a][i]);
    }
    return 0.0;
  });
}

void EdgeTerm::add_score(const RandomStream& stream, ConstView<double> unseen, View<double> score) {
  sweep_grid({}, score, [&]<size_t D>(size_t first, size_t count, Rows<D> z) {
    const auto n = components<D>(normals_, first);
    const float* w = &weights_[first];
    for (size_t a = 0; a < D; ++a) stream.normal(a * weights_.size() + first, {z[a], count});
    for (size_t i = 0; i < count; ++i) {
      if (!unseen.empty() && unseen[first + i] == 0) {
        const double edge = 1 / (1 + (kFaintestEdge * w[i]) * (kFaintestEdge * w[i]));
        for (size_t a = 0; a < D; ++a) z[a][i] *= edge * n[a][i];
        continue;
      }
      double square = 0;
      double along = 0;
      for (size_t a = 0; a < D; ++a) {
        square += static_cast<double>(n[a][i]) * n[a][i];
        along += n[a][i] * z[a][i];
      }
      const double root = std::sqrt(w[i]);
      along /= 1 + std::sqrt(std::max(1 - square, 0.0));
      for (size_t a = 0; a < D; ++a) z[a][i] = root * (z[a][i] - along * n[a][i]);
    }
    return 0.0;
  });
}

}  // namespace fieldwright
