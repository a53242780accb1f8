// Posterior draws behind a link, each the most probable field for perturbed data and prior.
#pragma once

#include <functional>
#include <memory>

#include "estimation/level_anchor.hpp"
#include "estimation/linked_solver.hpp"
#include "estimation/noise_learning.hpp"

namespace fieldwright {

// All that a solver needs to improve one draw, and then what came of it. The result depends on
// nothing else, so any solver of the problem may take any task.
struct DrawTask {
  std::int64_t number = 0;  // 2n and 2n + 1 have opposite perturbations, and −1 has none
  Values modes;             // to start from, and then the draw
  Values power;
  Values log_noise;
  size_t stages_left = 0;   // of annealing
  double gain = 0;          // that is aimed at, and then that of the last step
  Values measured;          // modes in each band, as last estimated
  bool to_the_end = false;  // or else it gets a few iterations, and goes on in the next step
  bool only_residuals = false;
  bool with_residuals = false;
  Values centre;    // if given, the draw is of the model linearised there
  Values probed;    // if given, the start and then the solution of the curvature for the probe
  Values opposite;  // if given, the error in the field is tested, against this pair

  size_t transforms = 0;
  std::string cause;  // why it stopped short
  Values residuals;

  // Calls visit(name, member) for each, so that it can be sent to another process.
  template <typename Visit>
  void for_members(const Visit& visit) {
    visit("number", number);
    visit("modes", modes);
    visit("power", power);
    visit("log_noise", log_noise);
    visit("stages_left", stages_left);
    visit("gain", gain);
    visit("measured", measured);
    visit("to_the_end", to_the_end);
    visit("only_residuals", only_residuals);
    visit("with_residuals", with_residuals);
    visit("centre", centre);
    visit("probed", probed);
    visit("opposite", opposite);
    visit("transforms", transforms);
    visit("cause", cause);
    visit("residuals", residuals);
  }
};

// Has each task solved, in any order and anywhere.
using DrawRunner = std::function<void(std::vector<DrawTask>&)>;

// It refers to the problem's parts and to the noise. One thread may use it at a time.
class DrawSolver {
 public:
  DrawSolver(const SpectrumProblem& problem, const NoiseLearning& noise)
      : problem_(problem), noise_(noise), anchor_(problem) {}

  void solve(DrawTask& task);

  // Solves the tasks here, in turn. It refers to this solver.
  DrawRunner runner();

 private:
  LinkedSolver& solver_for(const DrawTask& task);
  bool set_prior(LinkedSolver& solver, const DrawTask& task);
  Reduction draw(LinkedSolver& solver, DrawTask& task, size_t limit) const;
  Values residuals(LinkedSolver& solver, ConstView<double> modes) const;

  SpectrumProblem problem_;
  const NoiseLearning& noise_;
  LevelAnchor anchor_;
  Values log_noise_;  // these three are what the next three were made for
  Values anchored_power_;
  size_t stages_left_ = 0;
  std::unique_ptr<ModelVariant> variant_;
  std::unique_ptr<LinkedSolver> solver_;
  DataWeights weights_;  // kept if they do not depend on the field
};

}  // namespace fieldwright
