// The optimal estimate under a mask that mixes orders, by the Wiener filter's own solver. The
// factor of each order would be a poor preconditioner there.
#pragma once

#include <memory>

#include "linear/wiener.hpp"
#include "masks/estimator.hpp"

namespace fieldwright {

// The sphere, the gains and the estimator must outlive it.
class WienerEngine {
 public:
  WienerEngine(const Sphere& sphere, ConstView<double> gains, const Estimator& estimator,
               const Team& team);

  // It keeps the whitened data, which may be anything where the gain is 0.
  SolveReport solve(Buffer data, const SolveOptions& options, View<double> field);

  // A posterior draw minus the mean.
  SolveReport fluctuate(std::uint64_t seed, std::uint64_t draw, const SolveOptions& options,
                        View<double> field);

  // Of the last call of `solve`, until the next draw.
  ConstView<double> modes() const { return modes_; }
  double squared_misfit() const { return squared_misfit_; }

  size_t transforms() const;

 private:
  void load(Buffer data);
  bool shrinks() const;
  void keep_signal(View<double> field);

  const Sphere& sphere_;
  ConstView<double> gains_;
  const Estimator& estimator_;
  Team team_;
  Buffer variances_;
  Prior prior_;
  Buffer data_;
  Buffer modes_;
  std::unique_ptr<WienerSolver> filter_;
  double squared_misfit_ = 0;
  size_t earlier_transforms_ = 0;
};

}  // namespace fieldwright
