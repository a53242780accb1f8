// Derivatives along the line of sight by central differences, one row of a grid at a time.
//
// With a cell's position p in units of the cells, r² ∂²/∂r² = Σ pᵢ pⱼ ∂ᵢ ∂ⱼ and r ∂/∂r = Σ pᵢ ∂ᵢ.
// Both are divided by r², and pᵢ² is its mean over the cell, so nothing is singular at the
// observer.
#pragma once

#include <array>
#include <cstring>

#include "base/buffer.hpp"
#include "base/simd.hpp"

namespace fieldwright {

// With a reach of 1 cell, of second order:   strength × ∂²/∂r² + 1.
// With a reach of 2 cells, of fourth order:  strength × (g ∂²/∂r² + h/r (∂/∂r − drift)) + a ∇².
template <typename Real, size_t Reach>
class RadialStencil {
 public:
  static constexpr Real kCellVariance = Real{1} / 12;

  // Of the pair of cells at this distance, in a second derivative and in a first.
  static constexpr Real second_weight(size_t d) {
    return Reach == 1 ? 1 : (d == 1 ? Real{4} / 3 : Real{-1} / 12);
  }
  static constexpr Real first_weight(size_t d) {
    return second_weight(d) * static_cast<Real>(d) / 2;
  }

  // The rows at one distance: up and down each of the first two axes, and then diagonally, at
  // (+, +), (−, −), (+, −) and (−, +).
  using Ring = std::array<Real*, 8>;

  struct Row {
    Real* centre;
    std::array<Ring, Reach> rings;
    Real p0;
    Real p1;
    const float* a;  // these three for a reach of 2
    const float* g;
    const float* h;
  };

  struct Setting {
    size_t length;
    const Real* p2;               // of each cell in a row
    std::array<Real, 3> squares;  // of the cell's sides, in the unit of length
    Real strength;
    std::array<Real, 3> drift;
  };

  explicit RadialStencil(size_t length)
      : stride_(round_up(length, kWidth) + 2 * kWidth), room_(kLines * stride_) {}

  void apply(const Setting setting, const Row row, Real* output) {
    Real* centre = line(0);
    Real* second = line(1);
    Real* laplacian = line(2);
    const std::array<Real*, 2> across{line(3), line(4)};  // p₀ and p₁ times their differences
    const Factors f(setting, row);
    for_cells(setting.length, [&]<typename T>(size_t i, T) {
      const T c = load<T>(row.centre + i);
      T s0{};
      T s1{};
      T cross{};
#pragma GCC unroll 2
      for (size_t d = 1; d <= Reach; ++d) {
        const auto at = [&](size_t place) { return load<T>(row.rings[d - 1][place] + i); };
        s0 += second_weight(d) * ((at(0) - c) + (at(1) - c));
        s1 += second_weight(d) * ((at(2) - c) + (at(3) - c));
        cross += second_weight(d) * ((at(4) - at(6)) + (at(5) - at(7)));
        store(row.p0 * (at(0) - at(1)) + row.p1 * (at(2) - at(3)), across[d - 1] + i);
      }
      store(c, centre + i);
      store(f.q0 * s0 + f.q1 * s1 + f.q01 * cross, second + i);
      if constexpr (Reach == 2) store(f.k0 * s0 + f.k1 * s1, laplacian + i);
    });
    wrap(centre, setting.length);
    for (size_t d = 0; d < Reach; ++d) wrap(across[d], setting.length);
    const Real drift = row.p0 * setting.drift[0] + row.p1 * setting.drift[1];
    for_cells(setting.length, [&]<typename T>(size_t i, T) {
      const T c = load<T>(centre + i);
      const T p2 = load<T>(setting.p2 + i);
      const T q2 = p2 * p2 + kCellVariance;
      T s2{};
      T cross{};
      T first = -drift - p2 * setting.drift[2];
#pragma GCC unroll 2
      for (size_t d = 1; d <= Reach; ++d) {
        const T up = load<T>(centre + i + d);
        const T down = load<T>(centre + i - d);
        const Real* sides = across[d - 1] + i;
        s2 += second_weight(d) * ((up - c) + (down - c));
        cross += second_weight(d) / 2 * (load<T>(sides + d) - load<T>(sides - d));
        first += first_weight(d) * (load<T>(sides) + p2 * (up - down));
      }
      const T radial = load<T>(second + i) + q2 * s2 + p2 * cross;
      const T factor = setting.strength / (f.across + setting.squares[2] * q2);
      if constexpr (Reach == 1) {
        store(c + factor * radial, output + i);
      } else {
        store(widen<T>(row.a + i) * (load<T>(laplacian + i) + f.k2 * s2) +
                  factor * (widen<T>(row.g + i) * radial + widen<T>(row.h + i) * first),
              output + i);
      }
    });
  }

  // Adds the transpose to the row and its rings.
  void add_adjoint(const Setting setting, const Row row, const Real* input) {
    Real* radial = line(0);
    Real* along = line(1);
    Real* cross = line(2);
    Real* plain = line(3);
    Real* first = line(kFirst);
    Real* first_along = line(kFirstAlong);
    const Factors f(setting, row);
    for_cells(setting.length, [&]<typename T>(size_t i, T) {
      const T y = load<T>(input + i);
      const T p2 = load<T>(setting.p2 + i);
      const T q2 = p2 * p2 + kCellVariance;
      T q = y * (setting.strength / (f.across + setting.squares[2] * q2));
      T a{};
      if constexpr (Reach == 2) {
        const T h = widen<T>(row.h + i) * q;
        a = widen<T>(row.a + i) * y;
        q *= widen<T>(row.g + i);
        store(a, plain + i);
        store(h, first + i);
        store(p2 * h, first_along + i);
      }
      store(q, radial + i);
      store(Reach == 2 ? q2 * q + f.k2 * a : q2 * q, along + i);
      store(p2 * q, cross + i);
    });
    wrap(along, setting.length);
    wrap(cross, setting.length);
    if constexpr (Reach == 2) wrap(first_along, setting.length);
    for_cells(setting.length, [&]<typename T>(size_t i, T) {
      const auto add = [i](Real* target, T value) {
        store(load<T>(target + i) + value, target + i);
      };
      const T q = load<T>(radial + i);
      T t0 = f.q0 * q;
      T t1 = f.q1 * q;
      T own{};
      if constexpr (Reach == 2) {
        t0 += f.k0 * load<T>(plain + i);
        t1 += f.k1 * load<T>(plain + i);
      } else {
        own = load<T>(input + i);
      }
      const T middle = 2 * (load<T>(along + i) + t0 + t1);
#pragma GCC unroll 2
      for (size_t d = 1; d <= Reach; ++d) {
        const Ring& ring = row.rings[d - 1];
        const Real weight = second_weight(d);
        own += weight * (load<T>(along + i + d) + load<T>(along + i - d) - middle);
        T sides = weight / 2 * (load<T>(cross + i - d) - load<T>(cross + i + d));
        if constexpr (Reach == 2) {
          own += first_weight(d) * (load<T>(first_along + i - d) - load<T>(first_along + i + d));
          sides += first_weight(d) * load<T>(first + i);
        }
        const T corner = weight * f.q01 * q;
        add(ring[0], weight * t0 + row.p0 * sides);
        add(ring[1], weight * t0 - row.p0 * sides);
        add(ring[2], weight * t1 + row.p1 * sides);
        add(ring[3], weight * t1 - row.p1 * sides);
        add(ring[4], corner);
        add(ring[5], corner);
        add(ring[6], -corner);
        add(ring[7], -corner);
      }
      add(row.centre, own);
    });
  }

  // After add_adjoint: the transpose's part in the drift.
  std::array<double, 3> drift_adjoint(const Setting& setting, const Row& row) {
    double sum = 0;
    double along = 0;
    const Real* first = line(kFirst);
    const Real* first_along = line(kFirstAlong);
#pragma omp simd reduction(+ : sum, along)
    for (size_t i = 0; i < setting.length; ++i) {
      sum += first[i];
      along += first_along[i];
    }
    return {-row.p0 * sum, -row.p1 * sum, -along};
  }

 private:
  static constexpr size_t kWidth = kLanesOf<Real>;
  static constexpr size_t kFirst = 4;
  static constexpr size_t kFirstAlong = 5;
  static constexpr size_t kLines = 6;

  // Of the differences, in r² ∂²/∂r² (q) and in ∇² (k); and the first two axes' part of r².
  struct Factors {
    Factors(const Setting& setting, const Row& row)
        : q0(row.p0 * row.p0 + kCellVariance),
          q1(row.p1 * row.p1 + kCellVariance),
          q01(row.p0 * row.p1 / 2),
          k0(1 / setting.squares[0]),
          k1(1 / setting.squares[1]),
          k2(1 / setting.squares[2]),
          across(setting.squares[0] * q0 + setting.squares[1] * q1) {}

    Real q0, q1, q01, k0, k1, k2, across;
  };

  // The body gets whole packs, and then the cells that are left.
  template <typename Body>
  [[gnu::always_inline, gnu::flatten]] static void for_cells(size_t length, const Body& body) {
    size_t i = 0;
    for (; i + kWidth <= length; i += kWidth) body(i, PackOf<Real>{});
    for (; i < length; ++i) body(i, Real{});
  }

  template <typename T>
  static T load(const Real* source) {
    T value;
    std::memcpy(&value, source, sizeof(value));
    return value;
  }

  template <typename T>
  static void store(T value, Real* target) {
    std::memcpy(target, &value, sizeof(value));
  }

  template <typename T>
  static T widen(const float* source) {
    if constexpr (std::is_same_v<Real, float>) {
      return load<T>(source);
    } else if constexpr (std::is_same_v<T, double>) {
      return *source;
    } else {
      using Half = float __attribute__((vector_size(sizeof(Pack) / 2)));
      Half half;
      std::memcpy(&half, source, sizeof(half));
      return __builtin_convertvector(half, Pack);
    }
  }

  // Continues a line of at least two cells periodically.
  static void wrap(Real* cells, size_t length) {
    for (size_t d = 1; d <= Reach; ++d) {
      *(cells - d) = cells[length - d];
      cells[length + d - 1] = cells[d - 1];
    }
  }

  Real* line(size_t number) { return &room_[number * stride_ + kWidth]; }

  size_t stride_;
  Array<Real> room_;
};

}  // namespace fieldwright
