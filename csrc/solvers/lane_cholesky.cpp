#include "solvers/lane_cholesky.hpp"

#include <algorithm>
#include <array>
#include <cmath>

namespace fieldwright {

namespace {

constexpr size_t kPanel = LaneCholesky::kPanel;
constexpr double kLeastPivot = 0.05;

// As many columns of a tile as stay in the registers, of which AVX-512 has 32 and AVX2 has 16.
constexpr size_t kWidth = kLanes == 8 ? 4 : 2;

// tile[j][i] −= Σ mine[k][i] theirs[k][j], over `count` columns k.
void subtract_products(const Pack* mine, const Pack* theirs, size_t count, Pack* tile) {
  for (size_t first = 0; first < kPanel; first += kWidth) {
    std::array<Pack, kWidth * kPanel> sums;
#pragma GCC unroll 16
    for (size_t i = 0; i < sums.size(); ++i) sums[i] = tile[first * kPanel + i];
    for (size_t k = 0; k < count * kPanel; k += kPanel) {
#pragma GCC unroll 16
      for (size_t i = 0; i < sums.size(); ++i) {
        sums[i] -= mine[k + i % kPanel] * theirs[k + first + i / kPanel];
      }
    }
#pragma GCC unroll 16
    for (size_t i = 0; i < sums.size(); ++i) tile[first * kPanel + i] = sums[i];
  }
}

// rows[k][i] −= Σ tile[j][i] factor[k][j], for `count` columns k.
void subtract_solved(const Pack* tile, const Pack* factor, size_t count, Pack* rows) {
  for (size_t first = 0; first < kPanel; first += kWidth) {
    std::array<Pack, kWidth * kPanel> solved;
#pragma GCC unroll 16
    for (size_t n = 0; n < solved.size(); ++n) {
      solved[n] = tile[n % kPanel * kPanel + first + n / kPanel];
    }
    for (size_t k = 0; k < count * kPanel; k += kPanel) {
      const std::array<Pack, kPanel> column{factor[k], factor[k + 1], factor[k + 2], factor[k + 3]};
#pragma GCC unroll 4
      for (size_t i = 0; i < kWidth; ++i) {
        Pack sum = rows[k + first + i];
#pragma GCC unroll 4
        for (size_t j = 0; j < kPanel; ++j) sum -= solved[i * kPanel + j] * column[j];
        rows[k + first + i] = sum;
      }
    }
  }
}

}  // namespace

void LaneCholesky::resize(size_t size) {
  if (inverse_.size() >= size * kPanel) return;
  lower_ = Array<Pack>(size * (size + kPanel) / 2);
  inverse_ = Array<Pack>(size * kPanel);
}

void LaneCholesky::factorise_panel(size_t first) {
  Pack* mine = panel(first);
  for (size_t column = 0; column < first; column += kPanel) {
    const Pack* theirs = panel(column);
    const Pack* corner = theirs + column * kPanel;
    Pack* tile = mine + column * kPanel;
    subtract_products(mine, theirs, column, tile);
    for (size_t j = 0; j < kPanel; ++j) {
      for (size_t i = 0; i < kPanel; ++i) {
        Pack sum = tile[j * kPanel + i];
        for (size_t k = 0; k < j; ++k) sum -= tile[k * kPanel + i] * corner[k * kPanel + j];
        tile[j * kPanel + i] = sum * corner[j * kPanel + j];
      }
    }
  }
  Pack* corner = mine + first * kPanel;
  std::array<Pack, kPanel> variances;
  for (size_t j = 0; j < kPanel; ++j) {
    variances[j] = corner[j * kPanel + j];
    for (size_t i = 0; i < j; ++i) corner[j * kPanel + i] = Pack{};
  }
  subtract_products(mine, mine, first, corner);
  for (size_t j = 0; j < kPanel; ++j) {
    Pack* column = corner + j * kPanel;
    for (size_t i = j; i < kPanel; ++i) {
      for (size_t k = 0; k < j; ++k) column[i] -= corner[k * kPanel + i] * corner[k * kPanel + j];
    }
    const auto sound = column[j] >= kLeastPivot;
    Pack inverse = sound ? column[j] : variances[j];
    for (size_t lane = 0; lane < kLanes; ++lane) inverse[lane] = 1 / std::sqrt(inverse[lane]);
    column[j] = inverse;
    for (size_t i = j + 1; i < kPanel; ++i) column[i] *= inverse;
  }
}

// Solves X L = those rows of the identity, from the last column to the first.
const Pack* LaneCholesky::invert_panel(size_t first) {
  Pack* rows = inverse_.data();
  std::fill_n(rows, (first + kPanel) * kPanel, Pack{});
  for (size_t i = 0; i < kPanel; ++i) rows[(first + i) * kPanel + i] += 1;
  for (size_t end = first + kPanel; end > 0; end -= kPanel) {
    const size_t column = end - kPanel;
    const Pack* factor = panel(column);
    const Pack* corner = factor + column * kPanel;
    Pack* tile = rows + column * kPanel;
    for (size_t j = kPanel; j-- > 0;) {
      for (size_t i = 0; i < kPanel; ++i) {
        Pack sum = tile[j * kPanel + i];
        for (size_t k = j + 1; k < kPanel; ++k)
          sum -= tile[k * kPanel + i] * corner[j * kPanel + k];
        tile[j * kPanel + i] = sum * corner[j * kPanel + j];
      }
    }
    subtract_solved(tile, factor, column, rows);
  }
  return rows;
}

}  // namespace fieldwright
