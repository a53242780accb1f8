#include "spaces/sphere_transform.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <numeric>

#include "base/vectors.hpp"

namespace fieldwright {

namespace {

constexpr size_t kRingsPerTask = 8;

// Calls body(m, m modulo the ring's pixels, exp(i m φ₀)) for m = 1 … lmax.
template <typename Body>
void for_each_order(const Sphere& sphere, const Sphere::Ring& ring, const Body& body) {
  const auto* phases = sphere.plan(ring).half_pixel_phases.data();
  const size_t pixels = ring.pixels;
  for (size_t m = 1, turn = 1; m <= sphere.lmax(); ++m, ++turn) {
    if (turn == 2 * pixels) turn = 0;
    body(m, turn < pixels ? turn : turn - pixels, ring.shifted ? phases[turn] : 1.0);
  }
}

}  // namespace

SphereTransform::SphereTransform(const Sphere& sphere, const Team& team, size_t spin)
    : sphere_(sphere),
      team_(team.for_size(4 * sphere.field_size())),
      ring_modes_(sphere, std::vector(sphere.lmax() + 1, std::sqrt(sphere.cell_volume())),
                  sphere.colatitudes(), team_, spin),
      order_stride_(ring_modes_.order_stride()),
      ring_sums_(sphere.rings().size()) {
  for (size_t i = 0; i < team_.count(); ++i) {
    workers_.push_back(
        {Buffer(4 * sphere.nside()), Buffer(sphere.ring_work_size()), LongRings(sphere)});
  }
}

void SphereTransform::for_rings(FunctionRef<void(size_t, Worker&)> short_body, LongBody long_body) {
  const auto rings = sphere_.rings();
  const size_t northern = rings.size() / 2 + 1;  // with the equator, which is its own mirror image
  team_.for_tasks(ceil_div(northern, kRingsPerTask), [&](size_t task, size_t worker) {
    const size_t last = std::min(northern, (task + 1) * kRingsPerTask);
    for (size_t north = task * kRingsPerTask; north < last; ++north) {
      const size_t south = rings.size() - 1 - north;
      if (sphere_.is_long(rings[north].pixels)) {
        const LongRings::Pair pair{{&rings[north], &rings[south]},
                                   {&ring_modes_[north], &ring_modes_[south]},
                                   order_stride_};
        long_body(north, pair, workers_[worker].long_rings);
        continue;
      }
      short_body(north, workers_[worker]);
      if (south != north) short_body(south, workers_[worker]);
    }
  });
}

// On a ring of n pixels, order m cannot be told from m ± n: each is added to its alias.
void SphereTransform::fold(size_t index, double* line) const {
  const Sphere::Ring& ring = sphere_.rings()[index];
  const size_t pixels = ring.pixels;
  const Complex* column = &ring_modes_[index];
  std::fill_n(line, pixels, 0.0);
  line[0] = column[0].real();
  for_each_order(sphere_, ring, [&](size_t m, size_t alias, Complex phase) {
    const Complex value = multiply(column[m * order_stride_], phase);
    if (alias == 0 || 2 * alias == pixels) {
      line[alias == 0 ? 0 : pixels - 1] += 2 * value.real();
    } else if (2 * alias < pixels) {
      line[2 * alias - 1] += value.real();
      line[2 * alias] += value.imag();
    } else {
      line[2 * (pixels - alias) - 1] += value.real();
      line[2 * (pixels - alias)] -= value.imag();
    }
  });
}

void SphereTransform::unfold(size_t index, const double* line) {
  const Sphere::Ring& ring = sphere_.rings()[index];
  const size_t pixels = ring.pixels;
  Complex* column = &ring_modes_[index];
  column[0] = line[0];
  for_each_order(sphere_, ring, [&](size_t m, size_t alias, Complex phase) {
    Complex value;
    if (alias == 0 || 2 * alias == pixels) {
      value = line[alias == 0 ? 0 : pixels - 1];
    } else if (2 * alias < pixels) {
      value = {line[2 * alias - 1], line[2 * alias]};
    } else {
      value = {line[2 * (pixels - alias) - 1], -line[2 * (pixels - alias)]};
    }
    column[m * order_stride_] = multiply(value, std::conj(phase));
  });
}

// Returns the ring's Fourier coefficients.
const double* SphereTransform::adjoint_ring(size_t index, ConstView<double> field, Worker& worker) {
  const Sphere::Ring& ring = sphere_.rings()[index];
  std::copy_n(&field[ring.first_pixel], ring.pixels, worker.line.data());
  const double* line = sphere_.plan(ring).fft.forward(worker.line.data(), worker.fft_work.data());
  unfold(index, line);
  return line;
}

double SphereTransform::field_to_rings(ConstView<double> field, ConstView<double> use) {
  const auto clear_if_unused = [&](size_t index) {
    if (use[index] != 0) return false;
    ring_sums_[index] = 0;
    for (size_t m = 0; m <= sphere_.lmax(); ++m) on_rings(m)[index] = 0;
    return true;
  };
  const auto long_pair = [&](size_t north, const LongRings::Pair& pair, LongRings& rings) {
    const size_t south = use.size() - 1 - north;
    if (use[north] != 0 || use[south] != 0) {
      const auto beyond = rings.adjoint(pair, field);
      ring_sums_[north] = beyond[0];
      ring_sums_[south] = beyond[1];
    }
    clear_if_unused(north);
    clear_if_unused(south);
  };
  const auto short_ring = [&](size_t index, Worker& worker) {
    const size_t pixels = sphere_.rings()[index].pixels;
    ring_sums_[index] = 0;
    if (clear_if_unused(index)) return;
    const double* line = adjoint_ring(index, field, worker);
    if (pixels <= 2 * sphere_.lmax()) return;
    const double pairs =
        sum_range(2 * sphere_.lmax() + 1, pixels - 1, [=](size_t i) { return line[i] * line[i]; });
    ring_sums_[index] =
        (2 * pairs + line[pixels - 1] * line[pixels - 1]) / static_cast<double>(pixels);
  };
  for_rings(short_ring, long_pair);
  return std::accumulate(ring_sums_.begin(), ring_sums_.end(), 0.0);
}

void SphereTransform::alias_rings() {
  const auto short_ring = [&](size_t index, Worker& worker) {
    if (sphere_.rings()[index].pixels > 2 * sphere_.lmax()) return;
    fold(index, worker.line.data());
    unfold(index, worker.line.data());
  };
  for_rings(short_ring, [](size_t, const LongRings::Pair&, LongRings&) {});
}

void SphereTransform::synthesize(ConstView<double> modes, View<double> field) {
  modes_to_rings(modes);
  for (size_t map = 0; map < ring_modes_.maps(); ++map) {
    ring_modes_.choose_map(map);
    rings_to_map(field.subspan(map * sphere_.cells(), sphere_.cells()));
  }
}

void SphereTransform::rings_to_map(View<double> field) {
  const auto short_ring = [&](size_t index, Worker& worker) {
    const Sphere::Ring& ring = sphere_.rings()[index];
    fold(index, worker.line.data());
    const double* values =
        sphere_.plan(ring).fft.backward(worker.line.data(), worker.fft_work.data());
    std::copy_n(values, ring.pixels, &field[ring.first_pixel]);
  };
  for_rings(short_ring, [&](size_t, const LongRings::Pair& pair, LongRings& rings) {
    rings.synthesize(pair, field);
  });
}

void SphereTransform::adjoint(ConstView<double> field, View<double> modes) {
  for (size_t map = 0; map < ring_modes_.maps(); ++map) {
    ring_modes_.choose_map(map);
    map_to_rings(field.subspan(map * sphere_.cells(), sphere_.cells()));
  }
  rings_to_modes(modes);
}

void SphereTransform::map_to_rings(ConstView<double> field) {
  for_rings(
      [&](size_t index, Worker& worker) { adjoint_ring(index, field, worker); },
      [&](size_t, const LongRings::Pair& pair, LongRings& rings) { rings.adjoint(pair, field); });
}

void SphereTransform::modes_to_rings(ConstView<double> modes) {
  tally();
  ring_modes_.from_modes(modes);
}

void SphereTransform::rings_to_modes(View<double> modes) {
  tally();
  ring_modes_.to_modes(modes, false);
}

}  // namespace fieldwright
