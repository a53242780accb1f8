#include "linear/filled_sky.hpp"

#include <algorithm>
#include <cmath>
#include <complex>
#include <limits>
#include <numbers>
#include <utility>

#include "base/vectors.hpp"
#include "solvers/cholesky.hpp"
#include "spaces/healpix.hpp"

namespace fieldwright {

namespace {

constexpr std::uint32_t kNone = std::numeric_limits<std::uint32_t>::max();
constexpr size_t kPixelsPerBatch = 4096;
constexpr size_t kRingsPerTask = 32;

// A small mask cannot tell the harmonics apart. This share of its depth is added to each overlap.
constexpr double kRidge = 1e-4;

}  // namespace

template <typename Body>
void FilledSky::for_pixels(size_t ring, const Body& body) const {
  const auto [first, pixels, shifted] = sphere_.rings()[ring];
  const double colatitude = sphere_.colatitudes()[ring];
  const double step = 2 * std::numbers::pi / static_cast<double>(pixels);
  const double z = std::cos(colatitude);
  const std::complex<double> turn = std::polar(1.0, step);
  std::complex<double> at = std::polar(std::sin(colatitude), shifted ? step / 2 : 0);
  for (size_t pixel = first; pixel < first + pixels; ++pixel) {
    body(pixel, Harmonics{1, at.real(), at.imag(), z});
    at = {at.real() * turn.real() - at.imag() * turn.imag(),
          at.real() * turn.imag() + at.imag() * turn.real()};
  }
}

template <typename Term>
FilledSky::Harmonics FilledSky::sum_pixels(const Term& term) const {
  const size_t rings = sphere_.rings().size();
  std::vector<Harmonics> parts(ceil_div(rings, kRingsPerTask));
  team_.for_tasks(parts.size(), [&](size_t task, size_t) {
    Harmonics sums{};
    for (size_t ring = task * kRingsPerTask; ring < std::min(rings, (task + 1) * kRingsPerTask);
         ++ring) {
      for_pixels(ring, [&](size_t pixel, const Harmonics& harmonics) {
        const double value = term(pixel, harmonics);
        for (size_t i = 0; i < sums.size(); ++i) sums[i] += value * harmonics[i];
      });
    }
    parts[task] = sums;
  });
  Harmonics total{};
  for (const Harmonics& part : parts) {
    for (size_t i = 0; i < total.size(); ++i) total[i] += part[i];
  }
  return total;
}

FilledSky::FilledSky(const Sphere& sphere, ConstView<SkyMap> observations, const Team& team)
    : sphere_(sphere),
      team_(team.for_size(sphere.field_size())),
      sources_(sphere.field_size()),
      deviations_(sphere.field_size()),
      depths_(sphere.field_size()) {
  std::ranges::fill(sources_, kNone);
  std::ranges::fill(depths_, 0);
  for (const SkyMap& map : observations) unit_ += dot(team, map.root_weight, map.root_weight);
  unit_ = std::sqrt(unit_ / static_cast<double>(sphere.field_size()));
  for (const SkyMap& map : observations) {
    auto datum = static_cast<std::uint32_t>(map.first_datum);
    Team(1).for_blocks(sources_.size(), [&](size_t begin, size_t end) {
      for (size_t pixel = begin; pixel < end; ++pixel) {
        if (map.root_weight[pixel] == 0) continue;
        // A datum that tells far less than its neighbours is no better than a hole.
        constexpr double kLargestDeviation = 100;
        const double deviation = unit_ / map.root_weight[pixel];
        const double least = sources_[pixel] == kNone ? kLargestDeviation : deviations_[pixel];
        if (std::abs(deviation) < std::abs(least)) {
          sources_[pixel] = datum;
          deviations_[pixel] = static_cast<float>(deviation);
        }
        ++datum;
      }
    });
  }
  flood_mask();
  for (size_t i = 0; i < overlaps_.size(); ++i) {
    overlaps_[i] = sum_pixels(
        [&](size_t pixel, const Harmonics& harmonics) { return depths_[pixel] * harmonics[i]; });
  }
}

// A breadth-first search from the mask's edge.
void FilledSky::flood_mask() {
  using Index = Healpix::Index;
  const Healpix healpix{static_cast<Index>(sphere_.nside()), false};
  std::vector<Index> found(8 * kPixelsPerBatch);
  const auto for_neighbours = [&](const std::vector<Index>& pixels, const auto& body) {
    for (size_t first = 0; first < pixels.size(); first += kPixelsPerBatch) {
      const size_t count = std::min(kPixelsPerBatch, pixels.size() - first);
      healpix.neighbours({&pixels[first], count}, {found.data(), 8 * count});
      for (const size_t side : {0, 2, 4, 6, 1, 3, 5, 7}) {  // edges, and then corners
        for (size_t i = 0; i < count; ++i) {
          const Index other = found[side * count + i];
          if (other >= 0) body(static_cast<size_t>(pixels[first + i]), static_cast<size_t>(other));
        }
      }
    }
  };
  std::vector<Index> front;
  std::vector<Index> next;
  const auto pass_on = [&](size_t from, size_t to) {
    if (sources_[to] != kNone) return;
    sources_[to] = sources_[from];
    deviations_[to] = deviations_[from];
    depths_[to] = static_cast<std::uint16_t>(std::min(depths_[from] + 1, 0xffff));
    next.push_back(static_cast<Index>(to));
  };
  for (size_t pixel = 0; pixel < sources_.size(); ++pixel) {
    if (sources_[pixel] == kNone) front.push_back(static_cast<Index>(pixel));
  }
  for_neighbours(front, [&](size_t hidden, size_t other) {
    if (sources_[other] != kNone && depths_[other] == 0) pass_on(other, hidden);
  });
  while (!next.empty()) {
    front = std::exchange(next, {});
    for_neighbours(front, pass_on);
  }
}

void FilledSky::write_map(ConstView<double> data, size_t degrees, View<double> map) const {
  Harmonics amounts = sum_pixels([&](size_t pixel, const Harmonics&) {
    return map[pixel] = data[sources_[pixel]] * deviations_[pixel] * (1 / unit_);
  });
  const size_t count = degrees * degrees;
  if (count == 0 || overlaps_[0][0] == 0) return;
  Buffer matrix(count * count);
  for (size_t i = 0; i < matrix.size(); ++i) {
    matrix[i] =
        overlaps_[i / count][i % count] + (i / count == i % count ? kRidge * overlaps_[0][0] : 0);
  }
  const Cholesky factor(std::move(matrix), count, Team(1));
  factor.solve({amounts.data(), count});
  factor.solve_transposed({amounts.data(), count});
  sum_pixels([&](size_t pixel, const Harmonics& harmonics) {
    for (size_t i = 0; i < count; ++i) map[pixel] -= depths_[pixel] * amounts[i] * harmonics[i];
    return 0.0;
  });
}

void FilledSky::write_quadrature(size_t harmonic, View<double> weights) const {
  fill(team_, weights, 0);
  // One thread, since pixels share their sources.
  Team(1).for_tasks(sphere_.rings().size(), [&](size_t ring, size_t) {
    for_pixels(ring, [&](size_t pixel, const Harmonics& harmonics) {
      weights[sources_[pixel]] += harmonics[harmonic] * deviations_[pixel];
    });
  });
}

}  // namespace fieldwright
