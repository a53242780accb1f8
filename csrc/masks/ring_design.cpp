#include "masks/ring_design.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "base/errors.hpp"
#include "base/vectors.hpp"
#include "spaces/legendre.hpp"

namespace fieldwright {

namespace {

constexpr size_t kOrdersPerTask = 8;

// Closely enough for the factor to pass as exact. Rounding in a mask's formula is far smaller.
bool is_mirrored(ConstView<double> values) {
  const double floor = 1e-34 * std::ranges::max(values);
  return std::equal(values.begin(), values.end(), values.rbegin(), [=](double north, double south) {
    return std::abs(north - south) <= 1e-7 * north + floor;
  });
}

}  // namespace

void ring_ranges(size_t nside, ConstView<double> map, const Team& team, View<double> ranges) {
  const auto rings = Sphere::rings_of(nside);
  require(map.size() == 12 * nside * nside && ranges.size() == 2 * rings.size(),
          "the map has the wrong size for its sphere");
  team.for_size(map.size()).for_tasks(rings.size(), [&](size_t ring, size_t) {
    const double* values = &map[rings[ring].first_pixel];
    double least = HUGE_VAL;
    double greatest = -HUGE_VAL;
    double missing = 0;
#pragma omp simd reduction(min : least) reduction(max : greatest) reduction(+ : missing)
    for (size_t i = 0; i < rings[ring].pixels; ++i) {
      least = values[i] < least ? values[i] : least;
      greatest = values[i] > greatest ? values[i] : greatest;
      missing += std::isnan(values[i]) ? 1.0 : 0.0;
    }
    ranges[2 * ring] = missing > 0 ? NAN : least;
    ranges[2 * ring + 1] = missing > 0 ? NAN : greatest;
  });
}

Factor factorize_rings(const Sphere& sphere, const Team& team, const Columns& columns,
                       ConstView<double> squared_gains) {
  const bool split = is_mirrored(squared_gains);
  const size_t rings = squared_gains.size();
  std::vector<double> colatitudes;
  std::vector<double> weights;
  for (size_t ring = 0; ring < (split ? rings / 2 + 1 : rings); ++ring) {
    const bool paired = split && ring < rings / 2;
    const double square = squared_gains[ring] + (paired ? squared_gains[rings - 1 - ring] : 0);
    if (square == 0) continue;
    const auto pixels = static_cast<double>(sphere.rings()[ring].pixels);
    colatitudes.push_back(sphere.colatitudes()[ring]);
    weights.push_back(std::sqrt(square * pixels * sphere.cell_volume()));
  }
  const auto rows = [&](size_t order, OrderQr& qr) {
    const Legendre legendre(order, sphere.lmax());
    Buffer values(legendre.degrees() * Legendre::kNodes);
    for (size_t first = 0; first < weights.size(); first += Legendre::kNodes) {
      const size_t count = std::min(Legendre::kNodes, weights.size() - first);
      legendre.evaluate({&colatitudes[first], count}, values.data(), Legendre::kNodes);
      for (size_t i = 0; i < count; ++i)
        qr.add_row(&values[i], Legendre::kNodes, weights[first + i]);
    }
  };
  return {sphere, team, columns, split, rows};
}

RingDesign::RingDesign(const Sphere& sphere, ConstView<double> gains, const Team& team)
    : sphere_(sphere),
      team_(team),
      transform_(sphere, team),
      gains_(gains.begin(), gains.end()),
      data_((sphere.lmax() + 1) * gains.size()),
      order_sums_(sphere.lmax() + 1) {
  require(gains.size() == sphere.rings().size(), "the mask needs one value for each ring");
  for (const Sphere::Ring& ring : sphere.rings())
    lengths_.push_back(static_cast<double>(ring.pixels));
}

void RingDesign::load(ConstView<double> data) {
  beyond_lmax_ = transform_.field_to_rings(data, gains_);
  team_.for_size(data_.size()).for_tasks(order_sums_.size(), [&](size_t m, size_t) {
    std::ranges::copy(transform_.on_rings(m), &data_[m * gains_.size()]);
  });
}

double RingDesign::back_project(ConstView<double> modes, bool with_data, View<double> result) {
  transform_.modes_to_rings(modes);
  transform_.alias_rings();
  const size_t orders = order_sums_.size();
  const size_t rings = gains_.size();
  const auto add_misfit = [&](size_t m) {
    auto* values = reinterpret_cast<double*>(transform_.on_rings(m).data());
    const auto* data = reinterpret_cast<const double*>(&data_[m * rings]);
    const auto twice = static_cast<double>(2 * m);
    order_sums_[m] = sum_range(0, rings, [=, gains = gains_.data(), n = lengths_.data()](size_t r) {
      const double real = (with_data ? data[2 * r] : 0) - gains[r] * n[r] * values[2 * r];
      const double imag = (with_data ? data[2 * r + 1] : 0) - gains[r] * n[r] * values[2 * r + 1];
      values[2 * r] = gains[r] * real;
      values[2 * r + 1] = gains[r] * imag;
      // Parseval's sum has each frequency up to n / 2 once; higher orders repeat those.
      const double times = twice == 0 || twice == n[r] ? 1 : (twice < n[r] ? 2 : 0);
      return times * (real * real + imag * imag) / n[r];
    });
  };
  team_.for_size(data_.size())
      .for_tasks(ceil_div(orders, kOrdersPerTask), [&](size_t task, size_t) {
        const size_t last = std::min(orders, (task + 1) * kOrdersPerTask);
        for (size_t m = task * kOrdersPerTask; m < last; ++m) add_misfit(m);
      });
  transform_.rings_to_modes(result);
  return std::accumulate(order_sums_.begin(), order_sums_.end(), with_data ? beyond_lmax_ : 0.0);
}

Factorization RingDesign::factorize(const Columns& columns) {
  std::vector<double> squares(gains_.size());
  std::ranges::transform(gains_, squares.begin(), [](double gain) { return gain * gain; });
  Factor factor = factorize_rings(sphere_, team_, columns, squares);
  const double mismatch = bound_aliasing(factor, columns);
  return {std::move(factor), mismatch};
}

// Gershgorin's theorem on the blocks of orders. A ring couples two orders that it confuses by at
// most twice the geometric mean of its leverages in them.
double RingDesign::bound_aliasing(const Factor& factor, const Columns& columns) const {
  const size_t lmax = sphere_.lmax();
  const size_t rings = gains_.size();
  const size_t reach = lmax >= 2 * sphere_.nside() ? rings : lmax / 2;
  const std::vector<double> variances = factor.order_variances(columns.scale, reach);
  std::vector<double> radii(lmax + 1, 0.0);
  std::vector<double> roots(lmax + 1);
  for (size_t ring = 0; ring < rings; ++ring) {
    const size_t n = sphere_.rings()[ring].pixels;
    if (n > 2 * lmax) continue;
    const auto frequency = [=](size_t m) { return std::min(m % n, n - m % n); };
    std::vector<double> sums(n / 2 + 1, 0.0);
    for (size_t m = 0; m <= lmax; ++m) {
      roots[m] = std::abs(gains_[ring]) * std::sqrt(lengths_[ring] * variances[m * rings + ring]);
      sums[frequency(m)] += roots[m];
    }
    for (size_t m = 0; m <= lmax; ++m) {
      const bool meets_itself = m > 0 && 2 * m % n == 0;
      radii[m] += roots[m] * (2 * (sums[frequency(m)] - roots[m]) + (meets_itself ? roots[m] : 0));
    }
  }
  return std::ranges::max(radii);
}

}  // namespace fieldwright
