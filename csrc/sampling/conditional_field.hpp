// A Gaussian field whose spectrum has an unknown amplitude in each bin, and its data.
#pragma once

#include <cstdint>
#include <memory>
#include <optional>
#include <vector>

#include "base/buffer.hpp"
#include "linear/measurement.hpp"
#include "linear/wiener.hpp"
#include "model/spectrum_bins.hpp"
#include "sampling/chain.hpp"

namespace fieldwright {

// Data of galaxies are counts / expected − 1 = (density − 1) + density × bias × field + noise,
// where the observation's own weights and filter already hold a nominal bias. Other data keep both
// factors at 1.
struct Tracer {
  bool free_density = false;
  bool free_bias = false;
  bool free_beta = false;  // of its instrument, which must be a RedshiftSpace

  bool varies() const { return free_density || free_bias; }
};

struct Parameters {
  Values theta;  // the logarithms of the amplitudes
  Values densities;
  Values biases;
  Values betas;  // zero where they are not free
};

struct SolveTally {
  size_t solves = 0;
  size_t failures = 0;
  size_t iterations = 0;
  size_t transforms = 0;
};

// The Gaussian problem that the model is for given parameters. A solver with a costly
// preconditioner is kept from call to call, unless the data's weights change. Any other is freed
// after its solve, so that its memory is not held beside that of the other moves.
class ConditionalField {
 public:
  // It refers to the first three. The prior has the spectrum at amplitude 1.
  ConditionalField(const Prior& prior, const LinearModel& linear, const SpectrumBins& bins,
                   const std::vector<Tracer>& tracers, const Team& team);

  // The spectrum that the preconditioner was made for, so that a resumed chain has the same bits.
  void declare(ChainState& state) { state.declare_optional("preconditioned_theta", anchor_); }

  void set_amplitudes(const Values& theta);
  void adopt_coefficients() { set_coefficients(spectrum_.coefficients()); }  // of the bins
  const Prior& prior() const { return prior_; }
  void set_tracers(const Values& densities, const Values& biases);

  // The modes of the posterior's mean or, given an address, of a draw. If the system's unknowns are
  // C⁻¹ times the whitened data or mock data, and they are wanted, `dual` gets them; else it is
  // emptied. They equal the misfit, but have none of the field's error in them.
  void solve(const std::optional<DrawAddress>& address, const SolveOptions& options,
             View<double> modes, View<double> field, Buffer* dual = nullptr);

  // It refers to the present tracers.
  Measurement measurement() const { return {prior_, observations_, team_}; }

  // For each bin, and last for the modes in none: the sum of term(mode, entry).
  template <typename Term>
  Values sum_bins(const Term& term) const {
    const auto shells = space_.entry_shells();
    const auto runs = space_.runs();
    const size_t width = bins_ + 1;
    const size_t tasks = std::min(runs.size(), kTasks);
    Values parts(tasks * width, 0.0);
    team_.for_size(space_.mode_count()).for_tasks(tasks, [&](size_t task, size_t) {
      Values sums(width, 0.0);
      for (size_t r = task * runs.size() / tasks; r < (task + 1) * runs.size() / tasks; ++r) {
        for (size_t i = 0, entry = runs[r].first_entry; i < runs[r].length; ++i, ++entry) {
          sums[slots_[shells[entry]]] += term(runs[r].first_mode + i, entry);
        }
      }
      std::ranges::copy(sums, &parts[task * width]);
    });
    for (size_t i = width; i < parts.size(); ++i) parts[i % width] += parts[i];
    parts.resize(width);
    team_.sum(parts);
    return parts;
  }

  // Of the modes over their present deviations, in the same slots.
  Values whitened_squares(ConstView<double> modes) const;

  // Multiplies the modes of each bin by its factor.
  void scale_bins(const Values& factors, ConstView<double> input, View<double> output) const;

  ConstView<double> variances() const { return variances_; }
  SolveTally& tally() { return tally_; }

 private:
  static constexpr size_t kTasks = 8;

  void set_coefficients(const Values& coefficients);
  void prepare_solver();

  const Space& space_;
  const Prior& nominal_;
  const LinearModel& linear_;
  const SpectrumBins& spectrum_;
  size_t bins_;
  Team team_;
  std::vector<std::uint32_t> slots_;  // of each shell: its bin, or `bins`
  Buffer variances_;
  std::vector<WhitenedData> observations_;
  std::vector<Buffer> tracer_arrays_;  // weights and then data, for a tracer that has parameters
  SolveTally tally_;
  bool fixed_data_;  // no tracer has parameters
  Prior prior_;
  Values theta_;
  Values coefficients_;
  std::unique_ptr<WienerSolver> solver_;
  // The θ, and then the coefficients, that the solver is to be set up for; empty if none is kept.
  Values anchor_;
  Values set_up_at_;  // those that it was set up for
};

}  // namespace fieldwright
