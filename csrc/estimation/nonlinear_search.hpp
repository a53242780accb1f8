// The outer iteration of the non-linear filter: draws, then the spectrum and the noise, in turn.
#pragma once

#include "estimation/draw_solver.hpp"
#include "estimation/uncertainty.hpp"

namespace fieldwright {

struct NonlinearOptions {
  size_t samples = 32;  // the search takes a quarter of them, in pairs
  double tol = 0.03;    // of a draw, in posterior deviations
  bool linearised = false;

  size_t pairs() const { return std::max<size_t>(samples / 8, 1); }
};

// All that a checkpoint holds.
struct NonlinearState {
  Values log_power;
  Values log_noise;
  std::vector<Values> draws;  // whitened modes
  Values probed;
  Values last_change;
  Values evidence;  // signal, measured and overlap, end to end
  size_t steps = 0;
  size_t finished = 0;  // the draws that are final
  size_t transforms = 0;
  double relaxation = 1;
  double distance = 1;  // the last relative change of the spectrum or the noise
  size_t waited = 0;    // steps in a row that left the spectrum as it was
  bool slow = false;    // a solve of the last step ran out of iterations
  bool settled = false;
  bool corrected = false;  // the final draws are those of exact chains
  std::string cause;       // why a final draw stopped short

  // Calls visit(name, member) for each but the draws. Released checkpoints have these names.
  template <typename Visit>
  void for_members(const Visit& visit) {
    visit("log_power", log_power);
    visit("log_noise", log_noise);
    visit("probed", probed);
    visit("last_change", last_change);
    visit("evidence", evidence);
    visit("steps", steps);
    visit("finished", finished);
    visit("transforms", transforms);
    visit("relaxation", relaxation);
    visit("distance", distance);
    visit("waited", waited);
    visit("slow", slow);
    visit("settled", settled);
    visit("corrected", corrected);
    visit("cause", cause);
  }
};

// Each draw keeps its random numbers, so with a fixed number of them nothing is random. It refers
// to the problem's parts, the prior and the noise. If a call throws, the state is of no further
// use.
class NonlinearSearch {
 public:
  using State = NonlinearState;

  NonlinearSearch(const SpectrumProblem& problem, const LogPowerPrior& prior,
                  const NoiseLearning& noise, const NonlinearOptions& options);

  size_t samples() const { return options_.samples; }
  State start() const;

  // Throws unless a state from outside fits the problem.
  void check(const State& state) const;

  // Returns by what factor the changes have yet to fall.
  double step(State& state, const DrawRunner& run) const;

  // Solves up to `batch` more of the final draws, at the spectrum and the noise as they are.
  void finish_draws(State& state, size_t batch, const DrawRunner& run) const;

  Values power(const State& state) const { return problem_.latent.usable_power(state.log_power); }
  BandSpectrum spectrum(const State& state) const;

  // Why the state cannot be trusted; empty if it can.
  std::string cause(const State& state) const;

  BandSums sums(const State& state) const;

 private:
  double gain(const State& state, double accuracy) const;
  DrawTask task(const State& state, std::int64_t number, Values modes, double goal) const;
  std::vector<DrawTask> tasks(State& state, size_t first, size_t last, double goal,
                              const Values& centre) const;
  DrawTask find_centre(State& state, double goal, const DrawRunner& run) const;
  void match_noise(State& state, const DrawRunner& run) const;
  std::vector<DrawTask> redraw(State& state, double accuracy, const DrawRunner& run) const;
  void weigh(State& state) const;
  double learn_noise(State& state, const std::vector<DrawTask>& solved) const;
  void move(State& state, const Values& change, const BandSums& sums) const;
  Values mean_draw(const State& state) const;

  SpectrumProblem problem_;
  const LogPowerPrior& prior_;
  const NoiseLearning& noise_;
  NonlinearOptions options_;
  size_t stages_ = 0;  // of annealing
};

}  // namespace fieldwright
