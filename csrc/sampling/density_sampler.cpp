#include "sampling/density_sampler.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "base/errors.hpp"
#include "base/vectors.hpp"

namespace fieldwright {

namespace {

constexpr size_t kLanczosSteps = 256;

// A preconditioned leap takes three passes instead of one.
constexpr double kCostOfRoot = 3;

// With fewer leaps than this to save, the preconditioner is not even tried.
constexpr double kEasyCondition = 100;

}  // namespace

DensitySampler::DensitySampler(Posterior& posterior, ConstView<double> mode, size_t warmup,
                               std::uint64_t seed, std::uint64_t chain)
    : posterior_(posterior),
      team_(posterior.model().team()),
      mode_(mode.size()),
      x_(mode.size()),
      curvatures_(choose_variables(mode)),
      chain_(warmup),
      move_(chain_.add<HamiltonianMove>(static_cast<Potential&>(*this),
                                        std::sqrt(curvatures_.lowest),
                                        std::sqrt(curvatures_.highest), seed, chain, team_)) {
  require(warmup >= kLeastWarmup, "warmup must be at least 20.");
  chain_.state().hold_modes_of(posterior.model().space(), posterior.has_own_order());
}

EigenvalueRange DensitySampler::choose_variables(ConstView<double> mode) {
  copy(team_, mode, mode_);
  posterior_.evaluate(mode_, 1, x_);
  const Layout places = posterior_.layout();
  const auto measure = [&](bool with_root) {
    const auto apply = [&](ConstView<double> input, View<double> output) {
      if (with_root) posterior_.apply_root(input, x_, false);
      posterior_.apply_curvature(with_root ? x_ : input, output);
      if (with_root) posterior_.apply_root(output, output, true);
    };
    EigenvalueRange range = estimate_eigenvalue_range(apply, size(), kLanczosSteps, team_, &places);
    if (range.resolved) range.lowest *= 2;  // without the safety margin
    if (!with_root) range.lowest = range.resolved ? std::max(range.lowest, 1.0) : 1;
    return range;
  };
  const EigenvalueRange plain = measure(false);
  const double condition = plain.highest / plain.lowest;
  if (condition < kEasyCondition) return plain;
  const EigenvalueRange rooted = measure(true);
  preconditioned_ = kCostOfRoot * kCostOfRoot * rooted.highest < condition * rooted.lowest;
  return preconditioned_ ? rooted : plain;
}

void DensitySampler::place(ConstView<double> z) {
  if (preconditioned_) posterior_.apply_root(z, x_, false);
  const double* offset = preconditioned_ ? x_.data() : z.data();
  for_each_index(team_, size(),
                 [=, x = x_.data(), mode = mode_.data()](size_t i) { x[i] = mode[i] + offset[i]; });
}

double DensitySampler::evaluate(ConstView<double> z, View<double> gradient, bool with_energy) {
  place(z);
  const double energy = posterior_.energy(x_, gradient, with_energy);
  if (preconditioned_) posterior_.apply_root(gradient, gradient, true);
  return energy;
}

void DensitySampler::write_latent(View<double> latent) {
  require(latent.size() == posterior_.latent().size(), "each cell needs one value");
  place(move_.position());
  posterior_.synthesize(x_, latent);
  team_.for_blocks(latent.size(), [&](size_t begin, size_t end) {
    posterior_.model().prior().add_mean(begin, latent.subspan(begin, end - begin));
  });
}

}  // namespace fieldwright
