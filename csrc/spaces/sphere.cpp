#include "spaces/sphere.hpp"

#include <algorithm>
#include <cmath>
#include <numbers>

#include "base/buffer.hpp"
#include "base/errors.hpp"
#include "base/interrupt.hpp"
#include "base/vectors.hpp"
#include "spaces/sphere_transform.hpp"

namespace fieldwright {

using std::numbers::pi;

Sphere::Sphere(size_t nside, size_t lmax, bool aliased) : nside_(nside), lmax_(lmax) {
  require(nside >= 1 && nside <= 16384, "nside must be from 1 to 16384");
  require(aliased || lmax <= 4 * nside, "lmax must be at most 4 nside");
  field_size_ = 12 * nside * nside;
  mode_count_ = (lmax + 1) * (lmax + 1);
  cell_volume_ = 4 * pi / static_cast<double>(field_size_);
  lay_out_modes();
  lay_out_rings();
}

void Sphere::lay_out_modes() {
  // The table lists each ℓ once, for m = 0, and then twice, for the pairs of every other m.
  entry_shells_.resize(3 * (lmax_ + 1));
  for (size_t l = 0; l <= lmax_; ++l) {
    wavenumbers_.push_back(static_cast<double>(l));
    multiplicities_.push_back(static_cast<double>(2 * l + 1));
    for (const size_t entry : {l, lmax_ + 1 + 2 * l, lmax_ + 2 + 2 * l}) {
      entry_shells_[entry] = static_cast<std::uint32_t>(l);
    }
  }
  runs_.push_back({0, 0, lmax_ + 1});
  for (size_t m = 1; m <= lmax_; ++m) {
    runs_.push_back(
        {runs_.back().first_mode + runs_.back().length, lmax_ + 1 + 2 * m, 2 * (lmax_ + 1 - m)});
  }
}

// Górski et al. 2005, §4.1.
std::vector<Sphere::Ring> Sphere::rings_of(size_t nside) {
  std::vector<Ring> rings;
  size_t first_pixel = 0;
  for (size_t ring = 1; ring < 4 * nside; ++ring) {
    const size_t from_pole = std::min(ring, 4 * nside - ring);
    const size_t pixels = 4 * std::min(from_pole, nside);
    rings.push_back({first_pixel, pixels, from_pole < nside || (from_pole - nside) % 2 == 0});
    first_pixel += pixels;
  }
  return rings;
}

void Sphere::lay_out_rings() {
  rings_ = rings_of(nside_);
  const auto side = static_cast<double>(nside_);
  for (size_t ring = 1; ring < 4 * nside_; ++ring) {
    const size_t from_pole = std::min(ring, 4 * nside_ - ring);
    const auto distance = static_cast<double>(from_pole);
    const bool polar = from_pole < nside_;
    const double north = polar ? 2 * std::asin(distance / (std::sqrt(6.0) * side))
                               : std::acos((4 * side - 2 * distance) / (3 * side));
    colatitudes_.push_back(ring == from_pole ? north : pi - north);
  }
  plans_.reserve(nside_);
  for (size_t pixels = 4; pixels <= 4 * nside_; pixels += 4) {
    std::vector<std::complex<double>> phases(std::min(lmax_ + 1, 2 * pixels));
    for (size_t m = 0; m < phases.size(); ++m) {
      phases[m] = std::polar(1.0, pi * static_cast<double>(m) / static_cast<double>(pixels));
    }
    plans_.push_back(
        {RealFft(is_long(pixels) ? pixels / 4 : pixels, !is_long(pixels)), std::move(phases)});
    ring_work_size_ = std::max(ring_work_size_, plans_.back().fft.work_size());
    InterruptScope::poll();
  }
}

void Sphere::modes_to_alm(ConstView<double> modes, View<std::complex<double>> alm) const {
  require(modes.size() == mode_count_ && alm.size() == alm_count(), "wrong number of modes");
  for (size_t l = 0; l <= lmax_; ++l) alm[l] = modes[l] * std::sqrt(cell_volume_);
  const double factor = std::sqrt(cell_volume_ / 2);
  for (size_t i = lmax_ + 1, mode = lmax_ + 1; i < alm.size(); ++i, mode += 2) {
    alm[i] = {modes[mode] * factor, modes[mode + 1] * factor};
  }
}

// Aliasing raises |Y|² above 1: to 1.25 at most for lmax ≤ 2 nside, and 3.7 for lmax ≤ 4 nside.
double Sphere::synthesis_gain() const { return lmax_ <= 2 * nside_ ? 1.2 : 2; }

std::unique_ptr<Transform> Sphere::make_transform(const Team& team) const {
  return std::make_unique<SphereTransform>(*this, team);
}

// Richardson iteration for (YᵀY)⁻¹. A fixed number of steps makes it a symmetric linear operator.
void Sphere::analyze(const Team& team, Transform& transform, ConstView<double> input,
                     View<double> output, bool adjoint) const {
  const bool well_sampled = lmax_ <= 2 * nside_;
  const size_t steps = well_sampled ? 16 : 48;
  const double damping = well_sampled ? 1 : (lmax_ < 3 * nside_ ? 0.8 : 0.5);
  Buffer target(mode_count_);
  Buffer modes(mode_count_);
  Buffer echo(mode_count_);
  Buffer field(field_size_);
  if (adjoint) {
    copy(team, input, target);
  } else {
    transform.adjoint(input, target);
  }
  copy(team, target, modes);
  for (size_t step = 0; step < steps; ++step) {
    transform.synthesize(modes, field);
    transform.adjoint(field, echo);
    add_scaled(team, -1, target, echo);
    add_scaled(team, -damping, echo, modes);
  }
  if (adjoint) {
    transform.synthesize(modes, output);
  } else {
    copy(team, modes, output);
  }
}

}  // namespace fieldwright
