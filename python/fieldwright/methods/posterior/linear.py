"""Solves for the mean and the draws of a Gaussian posterior, here or on an executor."""

from collections import deque
from concurrent.futures import Executor
from dataclasses import dataclass

import numpy as np

from fieldwright import _core
from fieldwright.methods.posterior.solves import stop_cause
from fieldwright.model.inputs import Floats
from fieldwright.model.observations import Observation
from fieldwright.model.spaces import Space
from fieldwright.model.whitening import native_observations
from fieldwright.run.progress import Reporter, solve_monitor

# Each task on an executor sets up a solver of its own, and sends back at least one field.
_MOST_TASKS = 64


@dataclass(frozen=True)
class Problem:
    """All that another process needs to set up the same solver."""

    space: Space
    observations: list[Observation]
    power: Floats  # for each shell
    threads: int
    max_iterations: int


@dataclass(frozen=True)
class Solve:
    """How one solve went. ``cause`` is empty if it converged."""

    iterations: int
    transforms: int
    error: float
    error_bound: float
    cause: str


@dataclass
class Fluctuations:
    """Posterior draws minus the mean."""

    squares: Floats  # summed over the draws
    draws: Floats | None
    solves: list[Solve]


class Posterior:
    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        observations, self._operator_precision = native_observations(
            problem.space, problem.observations, problem.threads
        )
        native = problem.space._native
        self.solver = _core.WienerSolver(
            native, native.variance_table(problem.power), observations, problem.threads
        )
        self._counted_transforms = 0

    def mean(self, tol: float, report: Reporter | None) -> tuple[Floats, Solve]:
        field = np.empty(self.problem.space.shape)
        monitor = solve_monitor(report, "mean")
        outcome = self.solver.solve(field, None, tol, self.problem.max_iterations, monitor)
        return field, self._describe(outcome, tol)

    def fluctuations(
        self, seed: int, numbers: range, tol: float, *, keep: bool, report: Reporter | None = None
    ) -> Fluctuations:
        shape = self.problem.space.shape
        draws = np.empty((len(numbers), *shape)) if keep else None
        result = Fluctuations(np.zeros(shape), draws, [])
        field = np.empty(shape)
        for done, number in enumerate(numbers):
            monitor = solve_monitor(report, "draws", done, len(numbers))
            outcome = self.solver.solve(
                field, (seed, number), tol, self.problem.max_iterations, monitor
            )
            result.solves.append(self._describe(outcome, tol))
            if draws is not None:
                draws[done] = field
            result.squares += np.square(field, out=field)
        return result

    def _describe(self, outcome: _core.SolveReport, tol: float) -> Solve:
        cause = stop_cause(outcome, tol)
        if not cause and self._operator_precision > max(10 * tol, 1e-12):
            cause = (
                f"an operator is linear and adjoint only to {self._operator_precision:.0e}, which "
                f"is too coarse for tol = {tol:g}. Raise tol, or compute the operator in float64"
            )
        before, self._counted_transforms = self._counted_transforms, self.solver.transforms()
        return Solve(
            outcome.iterations,
            self._counted_transforms - before,
            outcome.error,
            outcome.error_bound,
            cause,
        )


def _draw_elsewhere(
    problem: Problem, seed: int, numbers: range, tol: float, keep: bool
) -> Fluctuations:
    return Posterior(problem).fluctuations(seed, numbers, tol, keep=keep)


def fluctuations_on(
    executor: Executor,
    problem: Problem,
    seed: int,
    count: int,
    tol: float,
    *,
    keep: bool,
    report: Reporter | None,
) -> Fluctuations:
    """`Posterior.fluctuations` for draws 0 … count − 1, shared out as tasks."""
    shape = problem.space.shape
    total = Fluctuations(np.zeros(shape), np.empty((count, *shape)) if keep else None, [])
    step = -(-count // _MOST_TASKS)
    shares = (range(first, min(first + step, count)) for first in range(0, count, step))
    pending = deque(
        (share, executor.submit(_draw_elsewhere, problem, seed, share, tol, keep))
        for share in shares
    )
    try:
        while pending:
            share, future = pending.popleft()
            part = future.result()
            total.squares += part.squares
            total.solves += part.solves
            if total.draws is not None:
                total.draws[share.start : share.stop] = part.draws
            if report is not None:
                report("draws", share.stop / count)
    finally:
        for _, future in pending:
            future.cancel()
    return total
