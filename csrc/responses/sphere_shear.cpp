// Shear on the sphere: a field of spin 2 with E modes alone.

#include <ducc0/fft/fft.h>
#include <ducc0/sht/sht.h>

#include <algorithm>
#include <cmath>
#include <numbers>

#include "base/vectors.hpp"
#include "responses/shear_parts.hpp"
#include "spaces/spectra.hpp"

namespace fieldwright {

namespace {

using Complex = std::complex<double>;
using std::numbers::pi;

constexpr size_t kOrdersPerTask = 16;

// E_ℓm / κ_ℓm. Its sign makes a small patch agree with the plane.
double shear_gain(size_t degree) {
  const auto l = static_cast<double>(degree);
  return degree < 2 ? 0 : std::sqrt((l + 2) * (l - 1) / (l * (l + 1)));
}

// Followed over a pole and down the other side, γ is a trigonometric polynomial of θ, since
// γ(−θ, φ) = γ(θ, φ + π) for an even spin. So each galaxy gets it along its
// own meridian, and nothing needs to be transported.
class SphereSeries final : public ShearSeries {
 public:
  explicit SphereSeries(const Sphere& sphere)
      : sphere_(sphere),
        lmax_(sphere.lmax()),
        rings_(ducc0::good_size_complex(lmax_ + 1)),
        colatitudes_({rings_}) {
    const double step = pi / static_cast<double>(rings_);
    for (size_t ring = 0; ring < rings_; ++ring)
      colatitudes_(ring) = (static_cast<double>(ring) + 0.5) * step;
    for (size_t l = 0; l <= lmax_; ++l)
      gains_.push_back(shear_gain(l) * std::sqrt(sphere.cell_volume()));
    for (size_t row = 0; row <= 2 * lmax_; ++row) {
      const double frequency = static_cast<double>(row) - static_cast<double>(lmax_);
      shifts_.push_back(std::polar(step / (2 * pi), -frequency * step / 2));
    }
  }

  void from_modes(const Team& team, ConstView<double> modes, View<Complex> coefficients) override {
    for_orders(team, [&](Orders& part) {
      for_modes(part, [&](size_t mode, double& value, double gain) { value = gain * modes[mode]; });
      ducc0::alm2leg(part.alm, part.stokes, 2, lmax_, part.m, part.origins, 1, colatitudes_, 1,
                     ducc0::GRAD_ONLY);
      for_rings(part, [](Complex q, Complex u, Meridian& ahead, Meridian& behind) {
        ahead.set({q.real() - u.imag(), q.imag() + u.real()});
        behind.set({q.real() + u.imag(), u.real() - q.imag()});
      });
      ducc0::c2c<double>(part.meridians, part.meridians, {2}, true, 1.0, 1);
      for_terms(part, [&](size_t i, Complex own, Complex shift) { coefficients[i] = shift * own; });
    });
  }

  void to_modes(const Team& team, ConstView<Complex> coefficients, View<double> modes) override {
    for_orders(team, [&](Orders& part) {
      for_terms(part, [&](size_t i, Complex& own, Complex shift) {
        own = std::conj(shift) * coefficients[i];
      });
      ducc0::c2c<double>(part.meridians, part.meridians, {2}, false, 1.0, 1);
      for_rings(part, [](Complex& q, Complex& u, const Meridian& ahead, const Meridian& behind) {
        const Complex difference = std::conj(behind.sum()) - ahead.sum();
        q = ahead.sum() + std::conj(behind.sum());
        u = {-difference.imag(), difference.real()};
      });
      ducc0::leg2alm(part.alm, part.stokes, 2, lmax_, part.m, part.origins, 1, colatitudes_, 1,
                     ducc0::GRAD_ONLY);
      for_modes(part, [&](size_t mode, double value, double gain) { modes[mode] = gain * value; });
    });
  }

 private:
  // One task's work space, which starts as zeros.
  struct Orders {
    ducc0::vmav<size_t, 1> m;
    ducc0::vmav<size_t, 1> origins;
    ducc0::vmav<Complex, 2> alm;
    ducc0::vmav<Complex, 3> stokes;   // Q and U, for each ring and order
    ducc0::vfmav<Complex> meridians;  // Q + iU of +m and of −m, for each order and all round θ
  };

  // A ring's two places on the way round.
  struct Meridian {
    Complex& own;
    Complex& mirror;
    double parity;

    void set(Complex value) const { mirror = parity * (own = value); }
    Complex sum() const { return own + parity * mirror; }
  };

  void for_orders(const Team& team, FunctionRef<void(Orders&)> body) const {
    team.for_tasks(ceil_div(lmax_ + 1, kOrdersPerTask), [&](size_t task, size_t) {
      const size_t count = std::min(kOrdersPerTask, lmax_ + 1 - task * kOrdersPerTask);
      Orders part{ducc0::vmav<size_t, 1>({count}), ducc0::vmav<size_t, 1>({count}),
                  ducc0::vmav<Complex, 2>({1, count * (lmax_ + 1)}),
                  ducc0::vmav<Complex, 3>({2, rings_, count}),
                  ducc0::vfmav<Complex>({2, count, 2 * rings_})};
      for (size_t i = 0; i < count; ++i) {
        part.m(i) = task * kOrdersPerTask + i;
        part.origins(i) = i * (lmax_ + 1);
      }
      body(part);
    });
  }

  // body(the mode, its part of E_ℓm, the factor between them)
  template <typename Body>
  void for_modes(Orders& part, const Body& body) const {
    for (size_t i = 0; i < part.m.size(); ++i) {
      const size_t m = part.m(i);
      size_t mode = sphere_.runs()[m].first_mode;
      for (size_t l = m; l <= lmax_; ++l) {
        auto* halves = reinterpret_cast<double*>(&part.alm(0, part.origins(i) + l));
        body(mode++, halves[0], m == 0 ? gains_[l] : gains_[l] / std::numbers::sqrt2);
        if (m > 0) body(mode++, halves[1], gains_[l] / std::numbers::sqrt2);
      }
    }
  }

  Complex* meridian(Orders& part, size_t side, size_t order) const {
    return part.meridians.data() + (side * part.m.size() + order) * 2 * rings_;
  }

  template <typename Body>
  void for_rings(Orders& part, const Body& body) const {
    for (size_t i = 0; i < part.m.size(); ++i) {
      const double parity = part.m(i) % 2 == 0 ? 1 : -1;
      const std::array<Complex*, 2> lines{meridian(part, 0, i), meridian(part, 1, i)};
      for (size_t ring = 0, mirror = 2 * rings_ - 1; ring < rings_; ++ring, --mirror) {
        Meridian ahead{lines[0][ring], lines[0][mirror], parity};
        Meridian behind{lines[1][ring], lines[1][mirror], parity};
        body(part.stokes(0, ring, i), part.stokes(1, ring, i), ahead, behind);
      }
    }
  }

  // body(the coefficient's index, its place in the transformed meridian, the factor between them)
  template <typename Body>
  void for_terms(Orders& part, const Body& body) const {
    for (size_t row = 0; row <= 2 * lmax_; ++row) {
      const size_t centre = row * (2 * lmax_ + 1) + lmax_;
      const size_t place = row < lmax_ ? 2 * rings_ + row - lmax_ : row - lmax_;
      for (size_t i = 0; i < part.m.size(); ++i) {
        const size_t m = part.m(i);
        body(centre + m, meridian(part, 0, i)[place], shifts_[row]);
        if (m > 0) body(centre - m, meridian(part, 1, i)[place], shifts_[row]);
      }
    }
  }

  const Sphere& sphere_;
  size_t lmax_;
  size_t rings_;
  ducc0::vmav<double, 1> colatitudes_;
  std::vector<double> gains_;
  std::vector<Complex> shifts_;  // the first ring lies half a step from the pole
};

class PixelShear final : public ModeOperator {
 public:
  explicit PixelShear(const Sphere& sphere)
      : ModeOperator(sphere, 2 * sphere.field_size()),
        polarised_(sphere.nside(), sphere.lmax(), false, Stokes::kQU),
        transform_(polarised_),
        gains_(make_table(sphere, Team(1), shear_gain)),
        modes_(polarised_.mode_count()) {}

  void apply(const Team& team, ConstView<double> input, View<double> output) const override {
    const View<double> both = modes_;
    scale_modes(space(), team, gains_, input, both.first(inputs()));
    fill(team, both.last(inputs()), 0);
    transform_(team).synthesize(both, output);
  }

  void apply_adjoint(const Team& team, ConstView<double> input,
                     View<double> output) const override {
    transform_(team).adjoint(input, modes_);
    scale_modes(space(), team, gains_, {modes_.data(), inputs()}, output);
  }

  size_t unseen_shells() const override { return 2; }

  void write_cell_weights(const Team& team, ConstView<double> root_weight,
                          View<double> weights) const override {
    for_each_index(team, weights.size(), [=, second = root_weight.last(weights.size())](size_t i) {
      weights[i] = (root_weight[i] * root_weight[i] + second[i] * second[i]) / 2;
    });
  }

 private:
  Sphere polarised_;
  LazyTransform transform_;
  Buffer gains_;
  mutable Buffer modes_;  // E, and then B
};

}  // namespace

std::unique_ptr<ModeOperator> make_cell_shear(const Sphere& sphere) {
  return std::make_unique<PixelShear>(sphere);
}

std::unique_ptr<ShearSeries> make_shear_series(const Sphere& sphere) {
  return std::make_unique<SphereSeries>(sphere);
}

}  // namespace fieldwright
