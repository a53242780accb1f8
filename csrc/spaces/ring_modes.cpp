#include "spaces/ring_modes.hpp"

#include <ducc0/sht/sht.h>

#include <algorithm>
#include <numbers>
#include <utility>

namespace fieldwright {

namespace {

// ducc sorts the rings anew in each call, so the groups are as few as keep all threads busy, and
// let an interrupt through soon.
size_t count_groups(size_t orders, size_t rings, size_t workers) {
  constexpr size_t kOrdersPerGroup = 32;
  constexpr size_t kTermsPerGroup = size_t{1} << 25;
  const size_t wanted = std::min(ceil_div(orders, kOrdersPerGroup),
                                 ceil_div(orders * orders * rings, kTermsPerGroup));
  return std::min(orders, round_up(wanted, workers));
}

}  // namespace

RingModes::RingModes(const Sphere& sphere, std::vector<double> gains, ConstView<double> colatitudes,
                     const Team& team, size_t spin)
    : sphere_(sphere),
      gains_(std::move(gains)),
      colatitudes_(colatitudes.begin(), colatitudes.end()),
      team_(team),
      spin_(spin),
      groups_(count_groups(gains_.size(), maps() * maps() * colatitudes.size(), team.count())),
      order_stride_((ceil_div(colatitudes.size(), 4) | 1) * 4),  // odd, in cache lines
      alm_count_((lmax() + 1) * (lmax() + 2) / 2),
      map_size_((lmax() + 1) * order_stride_),
      alm_(maps() * alm_count_),
      values_(maps() * map_size_) {
  std::fill_n(gains_.begin(), std::min(spin, gains_.size()), 0.0);
  if (spin > 0) std::ranges::fill(alm_, Complex());
  for (size_t m = 0; m <= lmax(); ++m) {
    orders_.push_back(m);
    alm_origins_.push_back(m * (2 * lmax() + 1 - m) / 2);
  }
}

// Group g has the orders g, g + groups_, …, so that all cost alike.
void RingModes::legendre_sums(size_t group, bool synthesis) {
  const size_t count = ceil_div(orders_.size() - group, groups_);
  const size_t rings = colatitudes_.size();
  const auto step = static_cast<std::ptrdiff_t>(groups_);
  const ducc0::vmav<Complex, 2> alm(alm_.data(), {maps(), alm_count_});
  const ducc0::vmav<Complex, 3> ring_modes(&values_[group * order_stride_], {maps(), rings, count},
                                           {static_cast<std::ptrdiff_t>(map_size_), 1,
                                            step * static_cast<std::ptrdiff_t>(order_stride_)});
  const ducc0::cmav<size_t, 1> orders(&orders_[group], {count}, {step});
  const ducc0::cmav<size_t, 1> origins(&alm_origins_[group], {count}, {step});
  const ducc0::cmav<double, 1> colatitudes(colatitudes_.data(), {rings});
  if (synthesis) {
    ducc0::alm2leg(alm, ring_modes, spin_, lmax(), orders, origins, 1, colatitudes, 1,
                   ducc0::STANDARD);
  } else {
    ducc0::leg2alm(alm, ring_modes, spin_, lmax(), orders, origins, 1, colatitudes, 1,
                   ducc0::STANDARD);
  }
}

// Calls body(m, its first mode, its first coefficient) for each map.
template <typename Body>
void RingModes::for_orders(size_t group, const Body& body) {
  for (size_t map = 0; map < maps(); ++map) {
    for (size_t m = group; m <= lmax(); m += groups_) {
      body(m, map * sphere_.mode_count() + sphere_.runs()[m].first_mode,
           &alm_[map * alm_count_ + alm_origins_[m] + m]);
    }
  }
}

void RingModes::from_modes(ConstView<double> modes) {
  team_.for_tasks(groups_, [&](size_t group, size_t) {
    for_orders(group, [&](size_t m, size_t first_mode, Complex* target) {
      const double* source = &modes[first_mode];
      for (size_t i = 0; i <= lmax() - m; ++i) {
        const double gain = gains_[m + i];
        target[i] =
            m == 0 ? Complex(source[i] * gain)
                   : Complex(source[2 * i], source[2 * i + 1]) * (gain * (std::numbers::sqrt2 / 2));
      }
    });
    legendre_sums(group, true);
  });
}

void RingModes::to_modes(View<double> modes, bool add) {
  const auto put = [add](double& mode, double value) { mode = add ? mode + value : value; };
  team_.for_tasks(groups_, [&](size_t group, size_t) {
    legendre_sums(group, false);
    for_orders(group, [&](size_t m, size_t first_mode, const Complex* source) {
      double* target = &modes[first_mode];
      for (size_t i = 0; i <= lmax() - m; ++i) {
        const double gain = gains_[m + i];
        if (m == 0) {
          put(target[i], source[i].real() * gain);
        } else {
          put(target[2 * i], source[i].real() * (gain * std::numbers::sqrt2));
          put(target[2 * i + 1], source[i].imag() * (gain * std::numbers::sqrt2));
        }
      }
    });
  });
}

}  // namespace fieldwright
