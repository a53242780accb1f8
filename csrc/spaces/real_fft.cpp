#include "spaces/real_fft.hpp"

#include <ducc0/fft/fft.h>
#include <ducc0/infra/simd.h>

#include "spaces/long_fft.hpp"

namespace fieldwright {

namespace {

template <typename Real>
auto* to_ducc(PackOf<Real>* packs) {
  // NOLINTNEXTLINE(readability-redundant-typename): Clang before 16 needs it
  using DuccPack = typename ducc0::simd_select<Real, kLanesOf<Real>>::type;
  static_assert(sizeof(DuccPack) == sizeof(Pack));
  return reinterpret_cast<DuccPack*>(packs);
}

}  // namespace

template <typename Real>
struct RealFftOf<Real>::Plan {
  Plan(size_t cells, bool single_lines)
      : length(cells),
        long_line(single_lines && std::is_same_v<Real, double> ? LongFft::of(cells) : nullptr),
        usual(long_line ? 1 : cells, single_lines) {}

  Real* run(Real* line, Real* work, bool forward) const {
    if constexpr (std::is_same_v<Real, double>) {
      if (long_line) {
        forward ? long_line->forward(line, work) : long_line->backward(line, work);
        return line;
      }
    }
    return usual.exec(line, work, Real{1}, forward);
  }

  Lines* run(Lines* line, Lines* work, bool forward) const {
    return reinterpret_cast<Lines*>(
        usual.exec(to_ducc<Real>(line), to_ducc<Real>(work), Real{1}, forward));
  }

  size_t length;
  std::unique_ptr<LongFft> long_line;
  ducc0::detail_fft::pocketfft_r<Real> usual;
};

template <typename Real>
RealFftOf<Real>::RealFftOf(size_t length, bool single_lines)
    : plan_(std::make_unique<Plan>(length, single_lines)) {}

template <typename Real>
RealFftOf<Real>::~RealFftOf() = default;

template <typename Real>
RealFftOf<Real>::RealFftOf(RealFftOf&&) noexcept = default;

template <typename Real>
size_t RealFftOf<Real>::length() const {
  return plan_->length;
}

template <typename Real>
size_t RealFftOf<Real>::work_size() const {
  return plan_->long_line ? plan_->long_line->work_size() : plan_->usual.bufsize();
}

template <typename Real>
Real* RealFftOf<Real>::forward(Real* line, Real* work) const {
  return plan_->run(line, work, true);
}

template <typename Real>
Real* RealFftOf<Real>::backward(Real* line, Real* work) const {
  return plan_->run(line, work, false);
}

template <typename Real>
PackOf<Real>* RealFftOf<Real>::forward(Lines* line, Lines* work) const {
  return plan_->run(line, work, true);
}

template <typename Real>
PackOf<Real>* RealFftOf<Real>::backward(Lines* line, Lines* work) const {
  return plan_->run(line, work, false);
}

template class RealFftOf<double>;
template class RealFftOf<float>;

}  // namespace fieldwright
