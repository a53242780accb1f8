"""The filter's solution, from which the joint sampler starts."""

from dataclasses import dataclass

import numpy as np

from fieldwright.methods.estimation.nonlinear_draws import Workers
from fieldwright.methods.estimation.nonlinear_search import Search
from fieldwright.methods.estimation.problem import Problem
from fieldwright.methods.sampling.joint_plan import JointPlan
from fieldwright.model.inputs import Floats
from fieldwright.run.progress import solve_monitor
from fieldwright.run.run import Run

# The warm-up mends what such a rough solution leaves.
_TOL = 0.1
_MOST_STEPS = 40
_MOST_ITERATIONS = 2000


@dataclass(frozen=True)
class Start:
    theta: Floats
    draws: list[Floats]  # whitened modes
    log_noise: Floats
    transforms: int


def find_start(run: Run, plan: JointPlan, chains: int) -> Start:
    start, bands = plan.start, plan.bands
    problem = Problem(plan.model, bands, start.shape, start.mean, run.seed, _MOST_ITERATIONS)
    monitor = solve_monitor(run.report, "start")
    with Workers(problem, run.executor) as workers:
        search = Search(
            problem, plan.smoothness, start, plan.noise, workers, _TOL, 1, None, linearised=False
        )
        state = search.state
        while not state.settled and state.steps < _MOST_STEPS:
            excess = search.step()
            if monitor is not None:
                monitor(excess)
        count = max(4, chains + chains % 2)
        search.finish_draws(count, count, None)
    found = problem.shell_power(search.power)
    theta = np.zeros(0 if plan.sampled is None else len(plan.sampled.bins))
    if theta.size and not start.is_known:
        theta = np.log(search.power[1:]) - start.log_power[1:]
    # The zero mode's power is the sampler's own.
    ours = plan.power_at(np.exp(theta))[0]
    for draw in state.draws:
        draw[bands.of_modes == 0] *= np.sqrt(found[0] / ours) if ours > 0 else 1
    return Start(theta, state.draws, state.log_noise, state.transforms)
