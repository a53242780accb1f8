// Mask removal as both shells offer it: the solve, its verdict, its std and its draws.
#pragma once

#include <optional>
#include <string>
#include <vector>

#include "masks/estimator.hpp"
#include "masks/wiener_engine.hpp"

namespace fieldwright {

struct Removal {
  SolveReport solve;
  Diagnosis diagnosis;  // without a noise variance
  double error = 0;     // these two count the solver's and the data's
  double error_bound = 0;
  double chi_squared = 0;     // for each datum, with a noise variance
  std::string noise_warning;  // if that is far too large
};

struct DrawPlan {
  size_t count;
  bool keep;
  double tol;
};

// The float64 values that a MaskRemover of this masking will take.
double removal_work_space(const Masking& masking);

// The masking must outlive it. One thread may use it at a time.
class MaskRemover {
 public:
  static constexpr size_t kDefaultIterations = 5000;

  // Factorises.
  MaskRemover(const Masking& masking, const MaskSpectra& spectra, size_t max_iterations,
              const Team& team);
  MaskRemover(const MaskRemover&) = delete;
  MaskRemover& operator=(const MaskRemover&) = delete;

  // See Masking::whiten for `complete`.
  Removal solve(ConstView<double> data, bool complete, const SolveOptions& options,
                View<double> field);

  // Of that solve, until the next draw.
  ConstView<double> modes() const { return engine_ ? engine_->modes() : solver_->modes(); }

  // The L2 norm over the sphere of the misfit that a solve leaves (Hamann et al. 2023, Eq. 6.8).
  double residual_norm(ConstView<double> data, bool complete, const SolveOptions& options);

  // Without `samples`, only the draws that std needs.
  DrawPlan plan_draws(std::optional<size_t> samples, bool keep, double tol) const;

  bool has_std_without_draws() const;

  // Makes `count` posterior draws less the mean, into `draws` unless that is empty, and writes std:
  // from their spread, unless it is known without them.
  std::vector<SolveReport> find_std(std::uint64_t seed, size_t count,
                                    FunctionRef<SolveOptions(size_t draw)> options,
                                    View<double> deviations, View<double> draws);

  const Sphere& sphere() const { return masking_.sphere(); }
  double lost_variance() const { return estimator_.lost_variance; }
  size_t transforms() const { return engine_ ? engine_->transforms() : solver_->transforms(); }

 private:
  Diagnosis diagnose_solve(ConstView<double> data, ConstView<double> field, double tol) const;
  SolveReport fluctuate(std::uint64_t seed, size_t draw, const SolveOptions& options,
                        View<double> field);
  void write_direct_std(View<double> deviations);

  const Masking& masking_;
  Team team_;
  Estimator estimator_;
  std::unique_ptr<MaskSolver> solver_;  // one of these two
  std::unique_ptr<WienerEngine> engine_;
  Buffer gain_storage_;
  Buffer direct_std_;
};

}  // namespace fieldwright
