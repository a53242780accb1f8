// The pixels of maps as sites: unit vectors, in HEALPix's nested order.
#include <ducc0/healpix/healpix_base.h>
#include <ducc0/math/space_filling.h>

#include <algorithm>
#include <bit>
#include <cmath>
#include <numeric>

#include "base/vectors.hpp"
#include "linear/site_kernels.hpp"
#include "linear/sphere_kernels.hpp"

namespace fieldwright {

namespace {

// The factor's set-up grows with the cube of their number, and a product with it with the square.
constexpr size_t kMostBeams = 2;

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
void place_sites(const Sphere& sphere, ConstView<SkyMap> observations,
                 ConstView<std::uint16_t> components, unsigned shift, const Team& team,
                 PointData& data) {
  const Nesting nesting(sphere.nside());
  const size_t pixels = sphere.field_size();
  Array<std::uint32_t> places(pixels);
  std::vector<std::uint32_t> next(nesting.size() + 1, 0);
  team.for_blocks(pixels, [&](size_t begin, size_t end) {
    for (size_t pixel = begin; pixel < end; ++pixel) {
      places[pixel] = static_cast<std::uint32_t>(nesting.place(pixel));
      for (const SkyMap& map : observations) {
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
    const ConstView<double> shares = observations[number].shares_of_q;
    firsts[0] = static_cast<std::uint32_t>(observations[number].first_datum);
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
        if (!shares.empty()) {
          data.sites.sites[slot].admixture = static_cast<std::int16_t>(
              std::clamp(std::round(-shares[pixel] / kUnitOfAdmixture), -32767.0, 32767.0));
        }
        data.sites.keys[slot] = std::uint64_t{places[pixel]} << shift;
        data.order[slot] = datum++;
      }
    });
  }
}

}  // namespace

std::optional<PointData> find_point_data(const Sphere& sphere, ConstView<double> variances,
                                         ConstView<std::vector<SkyMap>> maps, const Team& team) {
  std::vector<std::vector<Gains>> beams;
  std::vector<SkyMap> all;
  std::vector<std::uint16_t> components;
  bool repeated = false;
  for (size_t part = 0; part < maps.size(); ++part) {
    for (const SkyMap& map : maps[part]) {
      const auto beam = static_cast<size_t>(std::ranges::find(beams, map.beam) - beams.begin());
      if (beam == beams.size()) beams.push_back(map.beam);
      const auto component = static_cast<std::uint16_t>(beam * maps.size() + part);
      repeated = repeated || std::ranges::count(components, component) > 0;
      components.push_back(component);
      all.push_back(map);
    }
  }
  if (beams.size() > kMostBeams) return std::nullopt;
  const size_t entries = sphere.scalar().entry_shells().size();
  const size_t first = maps.size() == 1 ? 0 : sphere.components() - 2;
  for (std::vector<Gains>& roots : beams) {
    for (size_t part = 0; part < roots.size(); ++part) {
      for (size_t l = 0; l <= sphere.lmax(); ++l)
        roots[part][l] *= std::sqrt(variances[(first + part) * entries + l]);
    }
  }
  PointData data;
  data.kernel = make_sphere_kernel(sphere.scalar(), beams, team);
  place_sites(sphere.scalar(), all, components, repeated ? 2 : 0, team, data);
  data.components = beams.size();
  return data;
}

}  // namespace fieldwright
