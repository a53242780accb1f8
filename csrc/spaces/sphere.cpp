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

namespace {

class StokesTransform final : public Transform {
 public:
  StokesTransform(const Sphere& sphere, const Team& team)
      : polarisation_(sphere.scalar(), team, 2) {
    if (sphere.has_spin(0)) return;
    temperature_ = std::make_unique<SphereTransform>(sphere.scalar(), team);
    cells_ = sphere.cells();
    modes_ = sphere.scalar().mode_count();
  }

  void synthesize(ConstView<double> modes, View<double> field) override {
    tally();
    if (temperature_) temperature_->synthesize(modes.first(modes_), field.first(cells_));
    polarisation_.synthesize(modes.subspan(modes_), field.subspan(cells_));
  }

  void adjoint(ConstView<double> field, View<double> modes) override {
    tally();
    if (temperature_) temperature_->adjoint(field.first(cells_), modes.first(modes_));
    polarisation_.adjoint(field.subspan(cells_), modes.subspan(modes_));
  }

 private:
  std::unique_ptr<SphereTransform> temperature_;
  size_t cells_ = 0;  // these two of the temperature
  size_t modes_ = 0;
  SphereTransform polarisation_;
};

}  // namespace

Sphere::Sphere(size_t nside, size_t lmax, bool aliased, Stokes stokes)
    : nside_(nside), lmax_(lmax) {
  require(nside >= 1 && nside <= 16384, "nside must be from 1 to 16384");
  require(aliased || lmax <= 4 * nside, "lmax must be at most 4 nside");
  field_size_ = 12 * nside * nside;
  mode_count_ = (lmax + 1) * (lmax + 1);
  cell_volume_ = 4 * pi / static_cast<double>(field_size_);
  lay_out_modes();
  lay_out_rings();
  if (stokes == Stokes::kI) return;
  require(lmax >= 2, "polarisation needs an lmax of at least 2");
  scalar_ = std::make_shared<Sphere>(nside, lmax, aliased);
  components_ = static_cast<size_t>(stokes);
  repeat_modes();
}

void Sphere::repeat_modes() {
  const Sphere& one = *scalar_;
  for (size_t component = 1; component < components_; ++component) {
    for (const ModeRun& run : one.runs()) {
      runs_.push_back(
          {mode_count_ + run.first_mode, entry_shells_.size() + run.first_entry, run.length});
    }
    for (const std::uint32_t shell : one.entry_shells())
      entry_shells_.push_back(static_cast<std::uint32_t>(wavenumbers_.size()) + shell);
    wavenumbers_.insert(wavenumbers_.end(), one.wavenumbers_.begin(), one.wavenumbers_.end());
    multiplicities_.insert(multiplicities_.end(), one.multiplicities_.begin(),
                           one.multiplicities_.end());
    mode_count_ += one.mode_count_;
    field_size_ += one.field_size_;
  }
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
  require(modes.size() == mode_count_ && alm.size() == components_ * alm_count(),
          "wrong number of modes");
  const double* mode = modes.data();
  const double factor = std::sqrt(cell_volume_ / 2);
  for (size_t first = 0; first < alm.size(); first += alm_count()) {
    for (size_t l = 0; l <= lmax_; ++l) alm[first + l] = *mode++ * std::sqrt(cell_volume_);
    for (size_t i = lmax_ + 1; i < alm_count(); ++i, mode += 2)
      alm[first + i] = {mode[0] * factor, mode[1] * factor};
  }
}

// Aliasing raises |Y|² above 1: to 1.25 at most for lmax ≤ 2 nside, and 3.7 for lmax ≤ 4 nside.
double Sphere::synthesis_gain() const { return lmax_ <= 2 * nside_ ? 1.2 : 2; }

std::unique_ptr<Transform> Sphere::make_transform(const Team& team) const {
  if (components_ > 1) return std::make_unique<StokesTransform>(*this, team);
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
