"""The filter's solution, from which the joint sampler starts."""

from dataclasses import dataclass

import numpy as np

from fieldwright import _core
from fieldwright.methods.estimation.edge_run import search_edges
from fieldwright.methods.estimation.noise_groups import NoiseModel
from fieldwright.methods.estimation.nonlinear_run import search_spectrum
from fieldwright.methods.estimation.problem import Problem
from fieldwright.methods.estimation.workers import Workers, native_parts
from fieldwright.model.edges import Edges
from fieldwright.model.inputs import Floats
from fieldwright.run.progress import solve_monitor
from fieldwright.run.run import Run


@dataclass(frozen=True)
class Start:
    power: Floats  # of each band
    log_noise: Floats
    draws: list[Floats]  # whitened modes
    transforms: int
    edge_scale: float = 0.0


def rough_filter(
    run: Run,
    problem: Problem,
    prior: _core.LogPowerPrior,
    noise: NoiseModel | None,
    count: int,
    stage: str,
    edges: Edges | None = None,
) -> Start:
    native, learning = native_parts(problem, noise)
    monitor = solve_monitor(run.report, stage)
    if edges is not None:
        own = edges._native(problem.model.domain)
        finder = _core.EdgeSearch(native, own, learning, _core.START_FILTER_TOL)
        found = search_edges(finder, _core.START_FILTER_STEPS, monitor)
        modes, power = finder.draw_modes(found, count // 2), np.ones(len(problem.bands))
        return Start(power, found.log_noise, modes, found.products, found.scale)
    search = _core.NonlinearSearch(native, prior, learning, count, _core.START_FILTER_TOL, False)
    with Workers(problem, noise, run.executor) as workers:
        state = search_spectrum(search, workers, _core.START_FILTER_STEPS, monitor)
        search.finish_draws(state, count, lambda tasks: list(workers.solve(tasks)))
    draws = [state.draw(number) for number in range(count)]
    return Start(search.power(state), state.log_noise, draws, state.transforms)
