#include "posterior/curved_path.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "base/elementary.hpp"
#include "base/vectors.hpp"

namespace fieldwright {

namespace {

// f cannot fall by more than itself. Beyond this share of that, s goes on straight.
constexpr double kDeepestFall = 0.8;

}  // namespace

CurvedPath::CurvedPath(Likelihood& likelihood, Transform& transform)
    : likelihood_(likelihood),
      transform_(transform),
      model_(likelihood.model()),
      gradient_(model_.space().field_size()),
      multipliers_(gradient_.size()),
      change_(gradient_.size()),
      turns_(gradient_.size()),
      lengths_(gradient_.size()),
      modes_(model_.space().mode_count()) {}

void CurvedPath::note_gradient(ConstView<double> gradient) {
  copy(model_.team(), gradient, gradient_);
}

void CurvedPath::plan(ConstView<double> step, ConstView<double> latent, View<double> work,
                      View<double> image) {
  const Team& team = model_.team();
  if (!std::exchange(estimated_, true)) copy(team, gradient_, multipliers_);
  advanced_ = 0;
  // The slopes wait in `work`, the bends in `image`, and the step in s in `change_`.
  copy(team, latent, change_);
  model_.link().for_parts(team, work.size(), [&](size_t begin, size_t end) {
    model_.link().evaluate({&change_[begin], end - begin}, work.subspan(begin, end - begin),
                           image.subspan(begin, end - begin));
  });
  model_.prior().apply_root(step, modes_);
  transform_.synthesize(modes_, change_);
  for_each_index(team, work.size(), [&](size_t i) {
    turns_[i] = static_cast<float>(work[i] > 0 ? change_[i] * (image[i] / work[i]) : 0);
    image[i] = 0;
  });
  likelihood_.add_coupled_coverage(image);
  const double variance = model_.prior().cell_variance();
  for_each_index(team, work.size(), [&](size_t i) {
    image[i] *= work[i] * work[i];
    lengths_[i] = static_cast<float>(change_[i] * (1 - 1 / (1 + image[i] * variance)));
    work[i] *= change_[i];
    change_[i] = gradient_[i] - multipliers_[i];
  });
  heaviest_ = largest_value(team, image);
  likelihood_.add_coupled_curvature(work, change_);
}

void CurvedPath::advance(double share) {
  add_scaled(model_.team(), share - std::exchange(advanced_, share), change_, multipliers_);
}

// The link is taken as the exponential that has its slope and bend. Modes too faint for the data to
// see are left alone, since the prior would charge dearly for them.
void CurvedPath::add_bend(double share, View<double> x, View<double> work) {
  for_chunks(model_.team(), work.size(), [&](size_t first, size_t count) {
    const View<double> bends = work.subspan(first, count);
    for (size_t i = 0; i < count; ++i)
      bends[i] = 1 + std::max(share * turns_[first + i], -kDeepestFall);
    log_in_place(bends);
    for (size_t i = 0; i < count; ++i) {
      const double turn = share * turns_[first + i];
      const double excess = bends[i] - std::max(turn, -kDeepestFall);
      bends[i] = std::abs(turn) > 1e-6 ? share * lengths_[first + i] * excess / turn : 0;
    }
  });
  transform_.adjoint(work, modes_);
  model_.space().for_each_mode(
      model_.team(), [=, weight = heaviest_, modes = modes_.data(),
                      roots = model_.prior().amplitudes().data()](size_t mode, size_t entry) {
        x[mode] += modes[mode] * weight * roots[entry] / (1 + weight * roots[entry] * roots[entry]);
      });
}

}  // namespace fieldwright
