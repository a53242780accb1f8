"""The filter's solution, from which the joint sampler starts."""

from dataclasses import dataclass

from fieldwright import _core
from fieldwright.methods.estimation.noise_groups import NoiseModel
from fieldwright.methods.estimation.nonlinear_run import search_spectrum
from fieldwright.methods.estimation.problem import Problem
from fieldwright.methods.estimation.workers import Workers, native_parts
from fieldwright.model.inputs import Floats
from fieldwright.run.progress import solve_monitor
from fieldwright.run.run import Run


@dataclass(frozen=True)
class Start:
    power: Floats  # of each band
    log_noise: Floats
    draws: list[Floats]  # whitened modes
    transforms: int


def rough_filter(
    run: Run,
    problem: Problem,
    prior: _core.LogPowerPrior,
    noise: NoiseModel | None,
    count: int,
    stage: str,
) -> Start:
    native, learning = native_parts(problem, noise)
    search = _core.NonlinearSearch(native, prior, learning, count, _core.START_FILTER_TOL, False)
    with Workers(problem, noise, run.executor) as workers:
        monitor = solve_monitor(run.report, stage)
        state = search_spectrum(search, workers, _core.START_FILTER_STEPS, monitor)
        search.finish_draws(state, count, lambda tasks: list(workers.solve(tasks)))
    draws = [state.draw(number) for number in range(count)]
    return Start(search.power(state), state.log_noise, draws, state.transforms)
