#include "linear/reionisation_bump.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <numeric>
#include <utility>

#include "base/vectors.hpp"
#include "solvers/eigenvalues.hpp"
#include "spaces/healpix.hpp"

namespace fieldwright {

namespace {

// It ends near ℓ = 12. The set-up grows with the sixth power of this.
constexpr size_t kLastDegree = 16;

// A degree belongs to it if the data's variance there is this many times that of the next ones.
constexpr double kLeastExcess = 2;

// Zᵀ Z is summed over pixels of this size, which is good to about 1% at the last degree.
constexpr size_t kGramNside = 32;

constexpr size_t kPixelsPerPart = 16384;

}  // namespace

std::unique_ptr<ReionisationBump> ReionisationBump::make(const Sphere& sphere,
                                                         ConstView<std::vector<SkyMap>> maps,
                                                         ConstView<double> information,
                                                         View<double> variances, const Team& team) {
  const size_t entries = variances.size() / sphere.components();
  const size_t reach = std::min(kLastDegree, sphere.lmax() / 2);
  const std::vector<Gains>& beam = (maps[0].empty() ? maps[1] : maps[0])[0].beam;
  std::array<Gains, 2> scales{Gains(reach + 1, 0.0), Gains(reach + 1, 0.0)};
  size_t lmax = 0;
  for (size_t part = 0; part < scales.size(); ++part) {
    const size_t first = (sphere.components() - 2 + part) * entries;
    const double level = std::ranges::max(variances.subspan(first + reach + 1, reach));
    for (size_t l = 2; l <= reach; ++l) {
      double& variance = variances[first + l];
      const double rest = 1 + level * information[first + l];
      if (!(1 + variance * information[first + l] > kLeastExcess * rest)) continue;
      scales[part][l] = beam[part][l] * std::sqrt((variance - level) / rest);
      variance = level;
      lmax = std::max(lmax, l);
    }
  }
  if (lmax == 0) return nullptr;
  std::unique_ptr<ReionisationBump> made(new ReionisationBump(sphere, lmax, maps, team));
  for (const ModeRun& run : made->sphere_.runs()) {
    for (size_t i = 0; i < run.length; ++i) {
      const size_t shell = made->sphere_.entry_shells()[run.first_entry + i];
      const double scale = scales[shell / (lmax + 1)][shell % (lmax + 1)];
      if (scale == 0) continue;
      made->places_.push_back(run.first_mode + i);
      made->scales_.push_back(scale);
    }
  }
  made->matrix_ = made->find_gram();
  map_eigenvalues(made->matrix_, made->places_.size(), [](double value) {
    const double root = std::sqrt(1 + std::max(value, 0.0));
    return 1 / (root * (1 + root));
  });
  return made;
}

ReionisationBump::ReionisationBump(const Sphere& sphere, size_t lmax,
                                   ConstView<std::vector<SkyMap>> maps, const Team& team)
    : sphere_(sphere.nside(), lmax, false, Stokes::kQU),
      team_(team.for_size(sphere_.field_size())),
      transform_(sphere_.make_transform(team)),
      field_(sphere_.field_size()),
      modes_(sphere_.mode_count()) {
  for (size_t component = 0; component < maps.size(); ++component) {
    for (const SkyMap& sky : maps[component]) {
      Map& map = maps_.emplace_back(Map{sky, component, {}});
      for (size_t pixel = 0, datum = sky.first_datum; pixel < sphere_.cells(); ++pixel) {
        if (pixel % kPixelsPerPart == 0) map.firsts.push_back(datum);
        datum += sky.root_weight[pixel] != 0 ? 1 : 0;
      }
    }
  }
}

template <typename Body>
void ReionisationBump::for_data(const Team& team, const Body& body) const {
  team.for_tasks(ceil_div(sphere_.cells(), kPixelsPerPart), [&](size_t part, size_t) {
    const size_t end = std::min(sphere_.cells(), (part + 1) * kPixelsPerPart);
    for (const Map& map : maps_) {
      const ConstView<double> shares = map.sky.shares_of_q;
      for (size_t pixel = part * kPixelsPerPart, datum = map.firsts[part]; pixel < end; ++pixel) {
        const double root = map.sky.root_weight[pixel];
        if (root == 0) continue;
        const double of_q = map.component == 0 ? root : shares.empty() ? 0 : -root * shares[pixel];
        body(datum++, pixel, of_q, map.component == 0 ? 0 : root);
      }
    }
  });
}

std::vector<double> ReionisationBump::find_gram() const {
  using Index = Healpix::Index;
  const Sphere coarse(std::min(sphere_.nside(), kGramNside), sphere_.lmax(), false, Stokes::kQU);
  const size_t cells = coarse.cells();
  const Healpix fine_pixels{static_cast<Index>(sphere_.nside()), false};
  const Healpix coarse_pixels{static_cast<Index>(coarse.nside()), false};
  Array<Index> parents(sphere_.cells());
  team_.for_blocks(parents.size(), [&](size_t begin, size_t end) {
    const View<Index> own{&parents[begin], end - begin};
    std::iota(own.begin(), own.end(), static_cast<Index>(begin));
    std::vector<double> centres(3 * own.size());
    fine_pixels.centres(own, centres);
    coarse_pixels.pixels_of(centres, own);
  });
  std::vector<std::array<double, 3>> weights(cells);  // QQ, QU and UU
  for_data(Team(1), [&](size_t, size_t pixel, double of_q, double of_u) {
    std::array<double, 3>& sums = weights[static_cast<size_t>(parents[pixel])];
    sums = {sums[0] + of_q * of_q, sums[1] + of_q * of_u, sums[2] + of_u * of_u};
  });
  const size_t count = places_.size();
  const double areas = sphere_.cell_volume() / coarse.cell_volume();
  const auto transform = coarse.make_transform(Team(1));
  std::vector<double> gram(count * count);
  std::vector<double> modes(coarse.mode_count());
  std::vector<double> field(coarse.field_size());
  for (size_t row = 0; row < count; ++row) {
    std::ranges::fill(modes, 0.0);
    modes[places_[row]] = scales_[row] * areas;
    transform->synthesize(modes, field);
    for (size_t i = 0; i < cells; ++i) {
      const double q =
          std::exchange(field[i], weights[i][0] * field[i] + weights[i][1] * field[cells + i]);
      field[cells + i] = weights[i][1] * q + weights[i][2] * field[cells + i];
    }
    transform->adjoint(field, modes);
    for (size_t i = 0; i < count; ++i) gram[row * count + i] = scales_[i] * modes[places_[i]];
  }
  return gram;
}

void ReionisationBump::apply(View<double> data) {
  double* q = field_.data();
  double* u = q + sphere_.cells();
  fill(team_, field_, 0);
  for_data(team_, [=](size_t datum, size_t pixel, double of_q, double of_u) {
    q[pixel] += of_q * data[datum];
    u[pixel] += of_u * data[datum];
  });
  transform_->adjoint(field_, modes_);
  const size_t count = places_.size();
  std::vector<double> amounts(count);
  for (size_t i = 0; i < count; ++i) amounts[i] = scales_[i] * modes_[places_[i]];
  std::ranges::fill(modes_, 0.0);
  for (size_t row = 0; row < count; ++row) {
    modes_[places_[row]] = scales_[row] * sum_range(0, count, [&](size_t i) {
                             return matrix_[row * count + i] * amounts[i];
                           });
  }
  transform_->synthesize(modes_, field_);
  for_data(team_, [=](size_t datum, size_t pixel, double of_q, double of_u) {
    data[datum] -= of_q * q[pixel] + of_u * u[pixel];
  });
}

}  // namespace fieldwright
