#include "solvers/pyramid_preconditioner.hpp"

#include <algorithm>
#include <cmath>
#include <numbers>
#include <utility>

#include "base/vectors.hpp"

namespace fieldwright {

namespace {

constexpr size_t kTaskCells = 8192;

// A fine cell takes these shares from the coarse cell that holds it, and from the next nearest.
constexpr double kNear = 0.75;
constexpr double kFar = 0.25;

// Of white noise, a mean over cells of width h keeps about this over h of the variance, and the
// detail the next share of that.
constexpr double kWhiteMean = 0.65;
constexpr double kWhiteDetail = 0.7;

// A level has few cells to measure, so the finer one counts as this many.
constexpr double kPooledCells = 2;

size_t other_parent(size_t fine, size_t coarse_length) {
  return fine % 2 == 0 ? std::max<size_t>(fine / 2, 1) - 1
                       : std::min(fine / 2 + 1, coarse_length - 1);
}

// The transpose of the interpolation, weighted by the cells' masses, which become the coarse ones.
// So a constant stays one, even where an odd length leaves a coarse cell half empty.
std::array<std::vector<double>, 4> mean_weights(std::vector<double>& masses) {
  const size_t length = ceil_div(masses.size(), 2);
  std::array<std::vector<double>, 4> weights;
  weights.fill(std::vector(length, 0.0));
  std::vector sums(length, 0.0);
  for (size_t i = 0; i < masses.size(); ++i) {
    for (const auto& [j, share] : {std::pair(i / 2, kNear), {other_parent(i, length), kFar}}) {
      weights[i + 1 - 2 * j][j] += share * masses[i];
      sums[j] += share * masses[i];
    }
  }
  for (std::vector<double>& tap : weights) {
    for (size_t j = 0; j < length; ++j) tap[j] /= sums[j];
  }
  masses = std::move(sums);
  return weights;
}

void add_row(double factor, const double* source, size_t length, double* target) {
#pragma omp simd
  for (size_t i = 0; i < length; ++i) target[i] += factor * source[i];
}

// The lines of one axis that go into a line of another level.
struct Sources {
  size_t count = 0;
  std::array<size_t, 4> lines{};
  std::array<double, 4> weights{};

  void add(size_t line, double weight) {
    lines[count] = line;
    weights[count++] = weight;
  }
};

void combine_rows(const Sources& planes, const Sources& rows, const double* field, size_t row_count,
                  size_t length, double* target) {
  std::fill_n(target, length, 0.0);
  for (size_t i = 0; i < planes.count; ++i) {
    for (size_t j = 0; j < rows.count; ++j) {
      add_row(planes.weights[i] * rows.weights[j],
              field + (planes.lines[i] * row_count + rows.lines[j]) * length, length, target);
    }
  }
}

}  // namespace

PyramidPreconditioner::PyramidPreconditioner(const Lattice& lattice, const Team& team)
    : gains_(lattice.gains()), team_(team) {
  std::array<std::vector<double>, 3> masses;
  std::array<double, 3> widths{1, 1, 1};
  for (size_t axis = 0; axis < 3; ++axis) masses[axis].assign(lattice.shape()[axis], 1);
  while (levels_.empty() || levels_.back().size() > 1) {
    Level& level = levels_.emplace_back();
    for (size_t axis = 0; axis < 3; ++axis) {
      level.axes[axis].length = masses[axis].size();
      level.axes[axis].width = widths[axis];
    }
    const double finest = wavenumber(levels_.size() - 1) / 2;
    for (size_t axis = 0; axis < 3; ++axis) {
      Axis& own = level.axes[axis];
      own.halved = own.length > 1 && std::numbers::sqrt2 * gains_[axis] / own.width >= finest;
      if (!own.halved) continue;
      own.weights = mean_weights(masses[axis]);
      widths[axis] *= 2;
    }
    level.diagonal = Buffer(level.size());
    if (levels_.size() == 1) continue;
    level.input = Buffer(level.size());
    level.output = Buffer(level.size());
  }
  for (size_t worker = 0; worker < team.count(); ++worker)
    rows_.emplace_back(2 * lattice.shape()[2] + 8);
}

double PyramidPreconditioner::wavenumber(size_t level) const {
  double k = 0;
  for (size_t axis = 0; axis < 3; ++axis) {
    const Axis& own = levels_[level].axes[axis];
    if (own.length > 1) k = std::max(k, 2 * gains_[axis] / own.width);
  }
  return k;
}

double PyramidPreconditioner::laplacian(size_t level) const {
  double sum = 0;
  for (size_t axis = 0; axis < 3; ++axis) {
    const Axis& own = levels_[level].axes[axis];
    if (own.length > 1) sum += 2 * std::pow(gains_[axis] / own.width, 2);
  }
  return sum;
}

void PyramidPreconditioner::for_rows(const Level& level,
                                     FunctionRef<void(size_t, size_t, double*)> body) const {
  const size_t rows = level.axes[0].length * level.axes[1].length;
  const size_t group = ceil_div(kTaskCells, level.axes[2].length);
  team_.for_size(level.size()).for_tasks(ceil_div(rows, group), [&](size_t task, size_t worker) {
    for (size_t row = task * group; row < std::min(rows, (task + 1) * group); ++row)
      body(row / level.axes[1].length, row % level.axes[1].length, rows_[worker].data());
  });
}

void PyramidPreconditioner::coarsen(size_t level, ConstView<double> fine, RowBody take) const {
  const std::array<Axis, 3>& axes = levels_[level].axes;
  const Level& next = levels_[level + 1];
  const size_t length = axes[2].length;
  const size_t count = next.axes[2].length;
  const auto children = [](const Axis& axis, size_t line) {
    Sources found;
    if (!axis.halved) found.add(line, 1);
    for (size_t tap = 0; axis.halved && tap < 4; ++tap) {
      if (axis.weights[tap][line] > 0) found.add(2 * line + tap - 1, axis.weights[tap][line]);
    }
    return found;
  };
  for_rows(next, [&](size_t plane, size_t row, double* work) {
    double* mean = work + 1;
    combine_rows(children(axes[0], plane), children(axes[1], row), fine.data(), axes[1].length,
                 length, mean);
    if (axes[2].halved) {
      work[0] = work[length + 1] = work[length + 2] = 0;
      mean = work + length + 4;
      const auto& [w0, w1, w2, w3] = axes[2].weights;
      const std::array taps{w0.data(), w1.data(), w2.data(), w3.data()};
#pragma omp simd
      for (size_t j = 0; j < count; ++j) {
        mean[j] = taps[0][j] * work[2 * j] + taps[1][j] * work[2 * j + 1] +
                  taps[2][j] * work[2 * j + 2] + taps[3][j] * work[2 * j + 3];
      }
    }
    take((plane * next.axes[1].length + row) * count, {mean, count});
  });
}

void PyramidPreconditioner::refine(size_t level, ConstView<double> coarse, RowBody take) const {
  const std::array<Axis, 3>& axes = levels_[level].axes;
  const std::array<Axis, 3>& next = levels_[level + 1].axes;
  const size_t count = next[2].length;
  const auto parents = [&](size_t axis, size_t line) {
    Sources found;
    found.add(axes[axis].halved ? line / 2 : line, axes[axis].halved ? kNear : 1);
    if (axes[axis].halved) found.add(other_parent(line, next[axis].length), kFar);
    return found;
  };
  for_rows(levels_[level], [&](size_t plane, size_t row, double* work) {
    double* values = work + 1;
    combine_rows(parents(0, plane), parents(1, row), coarse.data(), next[1].length, count, values);
    if (axes[2].halved) {
      work[0] = work[1];
      work[count + 1] = work[count];
      values = work + count + 2;
#pragma omp simd
      for (size_t j = 0; j < count; ++j) {
        values[2 * j] = kNear * work[j + 1] + kFar * work[j];
        values[2 * j + 1] = kNear * work[j + 1] + kFar * work[j + 2];
      }
    }
    take((plane * axes[1].length + row) * axes[2].length, {values, axes[2].length});
  });
}

ConstView<double> PyramidPreconditioner::pass_down(size_t level, ConstView<double> fine) {
  Buffer& coarse = levels_[level + 1].input;
  coarsen(level, fine,
          [&](size_t first, View<double> values) { std::ranges::copy(values, &coarse[first]); });
  return coarse;
}

std::vector<double> PyramidPreconditioner::measure(size_t draws,
                                                   FunctionRef<void(size_t, View<double>)> draw) {
  std::vector<double> ratios(levels(), 0.0);
  Buffer field(levels_[0].size());
  for (size_t number = 0; number < draws; ++number) {
    draw(number, field);
    for (size_t level = 0; level < levels(); ++level) {
      const View<double> own = level == 0 ? field : levels_[level].input;
      if (level + 1 < levels()) {
        refine(level, pass_down(level, own), [&](size_t first, View<double> smooth) {
          add_row(-1, smooth.data(), smooth.size(), &own[first]);
        });
      }
      ratios[level] += dot(team_, own, own);
    }
  }
  for (size_t level = 0; level < levels(); ++level) {
    double white = level + 1 < levels() ? kWhiteDetail : 1;
    for (const Axis& axis : levels_[level].axes)
      white *= axis.width > 1 ? kWhiteMean / axis.width : 1;
    const double pooled = level > 0 ? kPooledCells : 0;
    ratios[level] = (ratios[level] / white + (level > 0 ? pooled * ratios[level - 1] : 0)) /
                    (static_cast<double>(draws * levels_[level].size()) + pooled);
  }
  return ratios;
}

void PyramidPreconditioner::reset(OfLevel constant) {
  for (size_t level = 0; level < levels(); ++level)
    fill(team_, levels_[level].diagonal, constant(level));
}

void PyramidPreconditioner::add(ConstView<double> weights, OfLevel factor) {
  for (size_t level = 0; level < levels(); ++level) {
    if (level > 0) weights = pass_down(level - 1, weights);
    add_scaled(team_, factor(level), weights, levels_[level].diagonal);
  }
}

void PyramidPreconditioner::apply_from(size_t level, ConstView<double> input, View<double> output) {
  const double* diagonal = levels_[level].diagonal.data();
  if (level + 1 == levels()) {
    output[0] = input[0] / diagonal[0];
    return;
  }
  refine(level, pass_down(level, input), [=](size_t first, View<double> smooth) {
#pragma omp simd
    for (size_t i = 0; i < smooth.size(); ++i)
      output[first + i] = (input[first + i] - smooth[i]) / diagonal[first + i];
  });
  Level& next = levels_[level + 1];
  apply_from(level + 1, next.input, next.output);
  coarsen(level, output, [&](size_t first, View<double> mean) {
    add_row(-1, mean.data(), mean.size(), &next.output[first]);
  });
  refine(level, next.output, [=](size_t first, View<double> smooth) {
    add_row(1, smooth.data(), smooth.size(), &output[first]);
  });
}

void PyramidPreconditioner::apply(ConstView<double> residual, View<double> result) {
  apply_from(0, residual, result);
}

}  // namespace fieldwright
