// The pixels of maps as sites: unit vectors, in HEALPix's nested order.
#include <ducc0/healpix/healpix_base.h>
#include <ducc0/math/space_filling.h>

#include <algorithm>
#include <bit>
#include <cmath>
#include <numbers>
#include <numeric>

#include "base/vectors.hpp"
#include "linear/site_kernels.hpp"
#include "spaces/spectra.hpp"
#include "spaces/zonal.hpp"

namespace fieldwright {

namespace {

// Of the wave at lmax. A cubic between nodes this close is off by 4e-7 of that wave.
constexpr size_t kNodesPerRadian = 16;

// The factor's set-up grows with the cube of their number, and a product with it with the square.
constexpr size_t kMostComponents = 2;

// Of the spectrum, in logarithms, and how far beyond lmax it is continued. Slopes from 20 to 80
// give nearly the same iterations.
constexpr double kSteepestSlope = 30;
constexpr size_t kReach = 2;

using Gains = std::vector<double>;  // for each ℓ

// The covariance is a function of the chord between two points, and is kept as a table of cubics.
class SphereKernel final : public SiteKernel {
 public:
  SphereKernel(const Sphere& sphere, ConstView<double> variances, const std::vector<Gains>& gains,
               const Team& team)
      : components_(gains.size()) {
    std::vector<Gains> roots;  // of each component's spectrum, with the gain's sign
    for (Gains root : gains) {
      for (size_t l = 0; l < root.size(); ++l) root[l] *= std::sqrt(variances[l]);
      const Buffer table = make_table(sphere, team, [&](size_t l) { return root[l] * root[l]; });
      averaging_errors_.emplace_back(sphere, table, 2, 0);
      drifts_.emplace_back(sphere, table, 2);
      roots.push_back(continued(std::move(root)));
    }
    const size_t degrees = roots[0].size();
    intervals_ = 2 * kNodesPerRadian * (sphere.lmax() + 1);
    cubics_ = Array<Cubic>(components_ * components_ * (intervals_ + 1));
    std::vector<double> coefficients(degrees);
    for (size_t pair = 0; pair < components_ * components_; ++pair) {
      for (size_t l = 0; l < degrees; ++l) {
        coefficients[l] = roots[pair / components_][l] * roots[pair % components_][l] *
                          sphere.cell_volume() *
                          std::sqrt(static_cast<double>(2 * l + 1) / (4 * std::numbers::pi));
      }
      tabulate(coefficients, &cubics_[pair * (intervals_ + 1)], team);
    }
  }

  void covariances(const SitePack& site, ConstView<SitePack> others, Pack* row) const override {
    using Indices = std::int32_t __attribute__((vector_size(kLanes * sizeof(std::int32_t))));
    const double scale = static_cast<double>(intervals_) / 2;
    for (size_t j = 0; j < others.size(); ++j) {
      Pack squared{};
      for (size_t axis = 0; axis < 3; ++axis) {
        const Pack apart = site.position[axis] - others[j].position[axis];
        squared += apart * apart;
      }
      row[j] = root_of(squared) * scale;
    }
    for (size_t j = 0; j < others.size(); ++j) {
      Indices nodes = __builtin_convertvector(row[j], Indices);
      const Pack part = row[j] - __builtin_convertvector(nodes, Pack);
      for (size_t lane = 0; components_ > 1 && lane < kLanes; ++lane) {
        const size_t pair = site.component[lane] * components_ + others[j].component[lane];
        nodes[lane] += static_cast<std::int32_t>(pair * (intervals_ + 1));
      }
      const auto terms = load_quadruples(cubics_[0].data(), nodes);
      row[j] = terms[0] + part * (terms[1] + part * (terms[2] + part * terms[3]));
    }
  }

  double averaging_error(std::uint32_t component, double spread) const override {
    return averaging_errors_[component](spread);
  }

  double drift(std::uint32_t component, double radius) const override {
    return drifts_[component](radius);
  }

 private:
  using Cubic = std::array<double, 4>;

  static Pack root_of(Pack squares) {
    std::array<double, kLanes> values;
    store_pack(squares, values.data());
#pragma omp simd simdlen(kLanes)
    for (size_t lane = 0; lane < kLanes; ++lane) values[lane] = std::sqrt(values[lane]);
    return load_pack(values.data());
  }

  // Pack k of the result holds table[4 × index + k], for each lane's index.
  template <typename Indices>
  static std::array<Pack, 4> load_quadruples(const double* table, Indices indices) {
    std::array<Pack, 4> packs;
#if defined(__AVX512F__)
    using Four = double __attribute__((vector_size(4 * sizeof(double))));
    for (size_t i = 0; i < 4; ++i) {
      Four low;
      Four high;
      std::memcpy(&low, table + 4 * indices[i], sizeof(low));
      std::memcpy(&high, table + 4 * indices[i + 4], sizeof(high));
      packs[i] = Pack{low[0], low[1], low[2], low[3], high[0], high[1], high[2], high[3]};
    }
    for (const size_t i : {0, 2}) {
      const Pack first = packs[i];
      packs[i] = detail::shuffle<0, 8, 2, 10, 4, 12, 6, 14>(first, packs[i + 1]);
      packs[i + 1] = detail::shuffle<1, 9, 3, 11, 5, 13, 7, 15>(first, packs[i + 1]);
    }
    for (const size_t i : {0, 1}) {
      const Pack first = packs[i];
      packs[i] = detail::shuffle<0, 1, 8, 9, 4, 5, 12, 13>(first, packs[i + 2]);
      packs[i + 2] = detail::shuffle<2, 3, 10, 11, 6, 7, 14, 15>(first, packs[i + 2]);
    }
#else
    for (size_t first = 0; first < 4; first += kLanes) {
      Tile tile;
      for (size_t i = 0; i < kLanes; ++i) tile[i] = load_pack(table + 4 * indices[i] + first);
      transpose(tile);
      std::ranges::copy(tile, &packs[first]);
    }
#endif
    return packs;
  }

  // A spectrum that ends abruptly has a kernel that rings, which no neighbourhood screens. So the
  // signal above such an edge, be it lmax, is continued downhill.
  static Gains continued(Gains roots) {
    roots.resize(kReach * roots.size(), 0.0);
    for (size_t l = 2; l < roots.size(); ++l) {
      const double least =
          roots[l - 1] * std::pow(1 - 1 / static_cast<double>(l), kSteepestSlope / 2);
      if (std::abs(roots[l]) < std::abs(least)) roots[l] = least;
    }
    return roots;
  }

  // Lagrange's cubic through the four nearest nodes. The covariance is even in the chord.
  void tabulate(ConstView<double> coefficients, Cubic* cubics, const Team& team) const {
    constexpr size_t kNodesPerTask = 2048;
    std::vector<double> angles(intervals_ + 3);
    std::vector<double> values(angles.size());
    for (size_t i = 0; i < angles.size(); ++i) {
      const double half_chord =
          std::abs(static_cast<double>(i) - 1) / static_cast<double>(intervals_);
      angles[i] = 2 * std::asin(std::min(half_chord, 1.0));
    }
    team.for_tasks(ceil_div(angles.size(), kNodesPerTask), [&](size_t task, size_t) {
      const size_t first = task * kNodesPerTask;
      const size_t count = std::min(kNodesPerTask, angles.size() - first);
      zonal_values(coefficients, {&angles[first], count}, {&values[first], count});
    });
    double* end = &values.back();
    *end = 4 * (end[-1] + end[-3]) - 6 * end[-2] - end[-4];  // beyond the antipode
    for (size_t i = 0; i < intervals_; ++i) {
      const double* near = &values[i + 1];
      const double second = (near[-1] + near[1]) / 2 - near[0];
      const double third = (near[2] - near[-1]) / 6 + (near[0] - near[1]) / 2;
      cubics[i] = {near[0], near[1] - near[0] - second - third, second, third};
    }
    cubics[intervals_] = {end[-1], 0, 0, 0};
  }

  size_t components_;
  size_t intervals_ = 0;  // in the chord from 0 to 2
  Array<Cubic> cubics_;   // [component][component][interval]
  std::vector<AveragingError> averaging_errors_;
  std::vector<LongWaveDrift> drifts_;
};

// Each pixel's place in the nested order, of the next power of two if Nside is none.
class Nesting {
 public:
  explicit Nesting(size_t nside)
      : base_(static_cast<std::int64_t>(nside), ducc0::RING, ducc0::SET_NSIDE),
        face_size_(std::bit_ceil(nside) * std::bit_ceil(nside)) {}

  size_t size() const { return 12 * face_size_; }

  size_t place(size_t pixel) const {
    int x = 0;
    int y = 0;
    int face = 0;
    base_.pix2xyf(static_cast<std::int64_t>(pixel), x, y, face);
    return static_cast<size_t>(face) * face_size_ +
           ducc0::coord2morton2D_32({static_cast<std::uint32_t>(x), static_cast<std::uint32_t>(y)});
  }

  Point position(size_t pixel) const {
    const auto vector = base_.pix2vec(static_cast<std::int64_t>(pixel));
    return {vector.x, vector.y, vector.z};
  }

 private:
  ducc0::Healpix_Base2 base_;
  size_t face_size_;
};

// A counting sort. With `shift`, the first level only joins the data of one pixel.
void place_sites(const Sphere& sphere, ConstView<WhitenedData> observations,
                 ConstView<std::uint32_t> components, unsigned shift, const Team& team,
                 PointData& data) {
  const Nesting nesting(sphere.nside());
  const size_t pixels = sphere.field_size();
  Array<std::uint32_t> places(pixels);
  std::vector<std::uint32_t> next(nesting.size() + 1, 0);
  team.for_blocks(pixels, [&](size_t begin, size_t end) {
    for (size_t pixel = begin; pixel < end; ++pixel) {
      places[pixel] = static_cast<std::uint32_t>(nesting.place(pixel));
      for (const WhitenedData& map : observations) {
        next[places[pixel] + 1] += map.root_weight[pixel] != 0 ? 1 : 0;
      }
    }
  });
  std::partial_sum(next.begin(), next.end(), next.begin());
  data.sites = {Array<Site>(next.back()), Array<std::uint64_t>(next.back())};
  data.order = Array<std::uint32_t>(next.back());
  const auto rings = sphere.rings();
  std::vector<std::uint32_t> firsts(rings.size() + 1, 0);  // the first datum of each ring
  for (size_t number = 0; number < observations.size(); ++number) {
    const ConstView<double> roots = observations[number].root_weight;
    firsts[0] = firsts.back();
    for (size_t i = 0; i < rings.size(); ++i) {
      const auto unseen =
          std::ranges::count(roots.subspan(rings[i].first_pixel, rings[i].pixels), 0.0);
      firsts[i + 1] =
          firsts[i] + static_cast<std::uint32_t>(rings[i].pixels - static_cast<size_t>(unseen));
    }
    constexpr size_t kRingsPerTask = 16;
    team.for_tasks(ceil_div(rings.size(), kRingsPerTask), [&](size_t task, size_t) {
      const size_t after = (task + 1) * kRingsPerTask;
      const size_t end = after < rings.size() ? rings[after].first_pixel : pixels;
      std::uint32_t datum = firsts[task * kRingsPerTask];
      for (size_t pixel = rings[task * kRingsPerTask].first_pixel; pixel < end; ++pixel) {
        if (roots[pixel] == 0) continue;
        const size_t slot = next[places[pixel]]++;
        data.sites.sites[slot] = {nesting.position(pixel), roots[pixel], 0, components[number]};
        data.sites.keys[slot] = std::uint64_t{places[pixel]} << shift;
        data.order[slot] = datum++;
      }
    });
  }
}

}  // namespace

std::optional<PointData> find_point_data(const Sphere& sphere, ConstView<double> variances,
                                         ConstView<WhitenedData> observations, const Team& team) {
  std::vector<Gains> beams;
  std::vector<std::uint32_t> components;
  Buffer modes(sphere.mode_count());
  for (const WhitenedData& observation : observations) {
    if (observation.instrument != nullptr) return std::nullopt;
    fill(team, modes, 1);
    if (observation.filter != nullptr) observation.filter->apply(team, modes, modes, false);
    const Gains beam(modes.data(), modes.data() + sphere.lmax() + 1);
    components.push_back(
        static_cast<std::uint32_t>(std::ranges::find(beams, beam) - beams.begin()));
    if (components.back() == beams.size()) beams.push_back(beam);
  }
  if (beams.size() > kMostComponents) return std::nullopt;
  PointData data;
  data.kernel = std::make_unique<SphereKernel>(sphere, variances, beams, team);
  place_sites(sphere, observations, components, beams.size() < observations.size() ? 2 : 0, team,
              data);
  data.components = beams.size();
  return data;
}

}  // namespace fieldwright
