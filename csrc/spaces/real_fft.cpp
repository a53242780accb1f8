#include "spaces/real_fft.hpp"

#include <ducc0/fft/fft.h>
#include <ducc0/infra/simd.h>

namespace fieldwright {

namespace {

using DuccPack = ducc0::simd_select<double, kLanes>::type;
static_assert(sizeof(DuccPack) == sizeof(Pack));

DuccPack* to_ducc(Pack* packs) { return reinterpret_cast<DuccPack*>(packs); }
Pack* from_ducc(DuccPack* packs) { return reinterpret_cast<Pack*>(packs); }

}  // namespace

struct RealFft::Plan : ducc0::detail_fft::pocketfft_r<double> {
  using pocketfft_r::pocketfft_r;
};

RealFft::RealFft(size_t length, bool single_lines)
    : plan_(std::make_unique<Plan>(length, single_lines)) {}
RealFft::~RealFft() = default;
RealFft::RealFft(RealFft&&) noexcept = default;

size_t RealFft::length() const { return plan_->length(); }

size_t RealFft::work_size() const { return plan_->bufsize(); }

double* RealFft::forward(double* line, double* work) const {
  return plan_->exec(line, work, 1.0, true);
}

double* RealFft::backward(double* line, double* work) const {
  return plan_->exec(line, work, 1.0, false);
}

Pack* RealFft::forward(Pack* line, Pack* work) const {
  return from_ducc(plan_->exec(to_ducc(line), to_ducc(work), 1.0, true));
}

Pack* RealFft::backward(Pack* line, Pack* work) const {
  return from_ducc(plan_->exec(to_ducc(line), to_ducc(work), 1.0, false));
}

}  // namespace fieldwright
