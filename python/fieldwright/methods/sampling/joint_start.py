"""The filter's solution, from which the joint sampler starts."""

from dataclasses import dataclass

import numpy as np

from fieldwright import _core
from fieldwright.methods.estimation.nonlinear_run import search_spectrum
from fieldwright.methods.estimation.problem import Problem
from fieldwright.methods.estimation.workers import Workers, native_parts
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
    problem = Problem(plan.model, bands, start, run.seed, _MOST_ITERATIONS)
    native, learning = native_parts(problem, plan.noise)
    count = max(4, chains + chains % 2)
    search = _core.NonlinearSearch(native, plan.smoothness, learning, count, _TOL, False)
    with Workers(problem, plan.noise, run.executor) as workers:
        state = search_spectrum(search, workers, _MOST_STEPS, solve_monitor(run.report, "start"))
        search.finish_draws(state, count, lambda tasks: list(workers.solve(tasks)))
    power, draws = search.power(state), [state.draw(number) for number in range(count)]
    found = problem.shell_power(power)
    theta = np.zeros(0 if plan.sampled is None else len(plan.sampled.bins))
    if theta.size and not start.is_known:
        theta = np.log(power[1:]) - start.log_power[1:]
    # The zero mode's power is the sampler's own.
    ours = plan.power_at(np.exp(theta))[0]
    for draw in draws:
        draw[bands.of_modes == 0] *= np.sqrt(found[0] / ours) if ours > 0 else 1
    return Start(theta, draws, state.log_noise, state.transforms)
