"""Posterior draws behind a link, each the most probable field for perturbed data and prior."""

import queue
import threading
from collections.abc import Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import sparse

from fieldwright import _core
from fieldwright.methods.estimation.field_error import field_error_cause
from fieldwright.methods.estimation.linked import LinkedSolver
from fieldwright.methods.estimation.preconditioning import (
    PATIENCE,
    band_information,
    preconditioner_pays,
    set_prior,
)
from fieldwright.methods.estimation.problem import Problem
from fieldwright.methods.posterior.solves import descent_cause
from fieldwright.model.bias import is_linear
from fieldwright.model.inputs import Floats
from fieldwright.model.link_curve import native_link
from fieldwright.model.links import Link
from fieldwright.model.observations import AdditiveNoise, Observation
from fieldwright.model.operators import NativeOperator
from fieldwright.model.response import split_response
from fieldwright.run.executors import in_order
from fieldwright.run.progress import Reporter

# Up to this many cells, threads do better with a draw each than with a share of every transform.
_SMALL_SPACE = 2**17


@dataclass(frozen=True)
class Task:
    """Draws 2n and 2n + 1 have opposite perturbations. Number −1 has none."""

    number: int
    modes: Floats  # whitened, to start from
    power: Floats
    gain: float
    max_iterations: int
    preconditioned: bool | None  # None only finds out which is better
    with_residuals: bool = False
    centre: Floats | None = None  # if given, the draw is of the model linearised there
    probe: tuple[Floats, Floats] | None = None  # also solve the curvature for these, from those
    opposite: Floats | None = None  # if given, the error in the field is tested, against this pair


@dataclass(frozen=True)
class Solved:
    modes: Floats
    iterations: int
    transforms: int
    gain: float
    cause: str
    residuals: Floats | None
    probed: Floats | None
    preconditioned: bool


class DrawSolver:
    def __init__(self, problem: Problem, threads: int) -> None:
        self._problem, self._threads = problem, threads
        self._solver = LinkedSolver(
            replace(problem.model, threads=threads).native(mean=problem.mean)
        )
        self._information: Floats | None = None

    def _draw(self, task: Task, modes: Floats, patience: int) -> _core.Reduction:
        problem, solver = self._problem, self._solver
        pair, sign = max(task.number, 0) // 2, (-1.0) ** task.number * (task.number >= 0)
        solver.posterior.perturb(problem.seed, pair, sign if task.centre is None else 0)
        if task.centre is None:
            outcome = solver.descend(modes, task.gain, task.max_iterations, patience)
            if outcome.outcome == _core.Outcome.iteration_limit and self._must_finish(task):
                outcome = solver.descend(modes, task.gain, problem.max_iterations, patience)
            return outcome
        # Knollmüller et al. (2018), Eqs. 56 to 64.
        solver.linearize(task.centre)
        modes[:] = sign * (modes - task.centre)
        limit = problem.max_iterations if self._must_finish(task) else task.max_iterations
        outcome = solver.draw(problem.seed, pair, modes, task.gain, limit, patience)
        modes[:] = task.centre + sign * modes
        return outcome

    def _must_finish(self, task: Task) -> bool:
        """A Wiener filter that is cut short cannot go on in the next step."""
        return self._solver.reweights() and 0 < task.max_iterations < self._problem.max_iterations

    def _residuals(self, modes: Floats, power: Floats) -> Floats:
        """Of the observed data that have a variance, end to end."""
        problem, model = self._problem, self._problem.model
        latent = problem.mean + problem.space._native.synthesize(
            problem.amplitudes(power) * modes, self._threads
        )
        linked = native_link(model.link).evaluate(latent, self._threads)[0]
        return np.concatenate(
            [
                self._solver.likelihood.residuals(number, linked)[item._seen().ravel()]
                for number, item in enumerate(model.observations)
                if isinstance(item, AdditiveNoise)
            ]
        )

    def solve(self, task: Task) -> Solved:
        problem, solver, modes = self._problem, self._solver, task.modes.copy()
        before, information = solver.transforms(), self._information
        if information is None:
            set_prior(problem, solver, task.power, None)
            solver.linearize(modes)
            information = band_information(problem, solver)
            additive = all(isinstance(item, AdditiveNoise) for item in problem.model.observations)
            if additive and all(map(is_linear, problem.model.biases)):
                self._information = information  # else it depends on the field
        if task.preconditioned is None:
            pays = preconditioner_pays(problem, solver, task.power, information, modes)
            return Solved(modes, 0, solver.transforms() - before, 0.0, "", None, None, pays)
        set_prior(problem, solver, task.power, information if task.preconditioned else None)
        patience = PATIENCE[task.preconditioned]
        outcome = self._draw(task, modes, patience)
        iterations, residuals, probed = outcome.iterations, None, None
        if task.with_residuals:
            residuals = self._residuals(modes, task.power)
        if task.probe is not None:
            probed = task.probe[1].copy()
            solver.linearize(modes)
            # The probe only sets the length of the spectrum's steps, so it may be loose.
            limit = problem.max_iterations if solver.reweights() else task.max_iterations // 5
            loose = 10 * task.gain, max(limit, 1), patience
            iterations += solver.solve(task.probe[0], probed, *loose).iterations
        cause = descent_cause(outcome)
        if task.opposite is not None and not cause:
            solver.linearize(modes)
            fluctuation = (modes - task.opposite) / 2
            cause = field_error_cause(problem, solver, task.power, fluctuation, task.gain, patience)
        return Solved(
            modes,
            iterations,
            solver.transforms() - before,
            outcome.gain,
            cause,
            residuals,
            probed,
            task.preconditioned,
        )


def _solve_elsewhere(problem: Problem, task: Task, _: Reporter | None) -> Solved:
    return DrawSolver(problem, problem.threads).solve(task)


def _is_native(problem: Problem, observation: Observation) -> bool:
    """A user's own functions need not be safe from several threads."""
    instrument = split_response(observation.response, problem.space)[1]
    plain = (
        instrument is None or sparse.issparse(instrument) or isinstance(instrument, NativeOperator)
    )
    return plain and not hasattr(observation._covariance, "matvec")


class Workers:
    """Runs tasks here or on an executor, with the same result."""

    def __init__(self, problem: Problem, executor: Executor | None) -> None:
        self._executor, self._own, model = executor, None, problem.model
        count = _core.thread_count(problem.threads)
        data = model.data_size
        small = count > 1 and problem.space.size <= _SMALL_SPACE and data <= 16 * _SMALL_SPACE
        callbacks = not isinstance(model.link, str) or any(
            isinstance(b, Link) for b in model.biases
        )
        native = not callbacks and all(_is_native(problem, o) for o in problem.model.observations)
        if executor is None and small and native:
            self._own = ThreadPoolExecutor(count)
        self._building = threading.Lock()
        self.use(problem)

    def use(self, problem: Problem) -> None:
        self._problem = problem
        self._idle: queue.SimpleQueue[DrawSolver] = queue.SimpleQueue()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._own is not None:
            self._own.shutdown(cancel_futures=True)

    def _solve_here(self, task: Task, _: Reporter | None) -> Solved:
        try:
            solver = self._idle.get_nowait()
        except queue.Empty:
            with self._building:
                solver = DrawSolver(self._problem, 1 if self._own else self._problem.threads)
        solved = solver.solve(task)
        self._idle.put(solver)
        return solved

    def solve(self, tasks: list[Task]) -> Iterator[Solved]:
        """In order."""
        if self._executor is not None:
            return in_order(
                _solve_elsewhere, [(self._problem, task) for task in tasks], self._executor
            )
        return in_order(self._solve_here, [(task,) for task in tasks], self._own)
