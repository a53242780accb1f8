"""Posterior draws behind a link, each the most probable field for perturbed data and prior."""

import queue
import threading
from collections import deque
from collections.abc import Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import sparse

from fieldwright import _core
from fieldwright.methods.estimation.critical_model import Model
from fieldwright.methods.estimation.preconditioning import (
    PATIENCE,
    band_information,
    preconditioner_pays,
    set_prior,
)
from fieldwright.methods.posterior.solves import descent_cause
from fieldwright.model.inputs import Floats
from fieldwright.model.likelihood import field_likelihood
from fieldwright.model.link_curve import Ramped, native_link
from fieldwright.model.observations import Gaussian, Observation
from fieldwright.model.operators import NativeOperator
from fieldwright.model.response import split_response

# Up to this many cells, threads do better with a draw each than with a share of every transform.
_SMALL_SPACE = 2**17


@dataclass(frozen=True)
class Task:
    """Draws 2n and 2n + 1 have opposite perturbations."""

    number: int
    modes: Floats  # whitened, to start from
    power: Floats
    gain: float
    max_iterations: int
    preconditioned: bool | None  # None only finds out which is better
    with_residuals: bool = False
    probe: tuple[Floats, Floats] | None = None  # also solve the curvature for these, from those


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
    def __init__(self, model: Model, link: str | Ramped, threads: int) -> None:
        self._model, self._link, self._threads = model, native_link(link), threads
        self._likelihood = field_likelihood(model.space, model.observations, threads)
        self._solver = _core.LatentSolver(self._likelihood, self._link)
        self._information: Floats | None = None
        self._solver.set_offset(np.array([model.mean]), np.empty(0))

    def solve(self, task: Task) -> Solved:
        model, solver, modes = self._model, self._solver, task.modes.copy()
        before, information = solver.transforms(), self._information
        if information is None:
            set_prior(model, solver, task.power, None)
            solver.linearize(modes, 0.0)
            information = band_information(model, solver)
            if all(isinstance(item, Gaussian) for item in model.observations):
                self._information = information  # only that of counts depends on the field
        if task.preconditioned is None:
            pays = preconditioner_pays(model, solver, task.power, information, modes)
            return Solved(modes, 0, solver.transforms() - before, 0.0, "", None, None, pays)
        set_prior(model, solver, task.power, information if task.preconditioned else None)
        solver.perturb(model.seed, task.number // 2, (-1.0) ** task.number)
        patience = PATIENCE[task.preconditioned]
        outcome = solver.descend(modes, task.gain, task.max_iterations, patience)
        iterations, residuals, probed = outcome.iterations, None, None
        if task.with_residuals:
            scaled = model.amplitudes(task.power) * modes
            latent = model.mean + model.space._native.synthesize(scaled, self._threads)
            residuals = self._likelihood.residuals(self._link.evaluate(latent, self._threads)[0])
        if task.probe is not None:
            probed = task.probe[1].copy()
            solver.linearize(modes, 0.0)
            # The probe only sets the length of the spectrum's steps, so it may be loose.
            loose = 10 * task.gain, max(task.max_iterations // 5, 1), patience
            iterations += solver.solve(task.probe[0], probed, *loose).iterations
        return Solved(
            modes,
            iterations,
            solver.transforms() - before,
            outcome.gain,
            descent_cause(outcome),
            residuals,
            probed,
            task.preconditioned,
        )


def _solve_elsewhere(model: Model, link: str | Ramped, task: Task) -> Solved:
    return DrawSolver(model, link, model.threads).solve(task)


def _is_native(model: Model, observation: Observation) -> bool:
    """A user's own functions need not be safe from several threads."""
    instrument = split_response(observation.response, model.space)[1]
    correlated = isinstance(observation, Gaussian) and observation._correlated
    plain = (
        instrument is None or sparse.issparse(instrument) or isinstance(instrument, NativeOperator)
    )
    return plain and not correlated


class Workers:
    """Runs tasks here or on an executor, with the same result."""

    def __init__(self, model: Model, link: str | Ramped, executor: Executor | None) -> None:
        self._link, self._executor, self._own = link, executor, None
        count = _core.thread_count(model.threads)
        data = sum(item._values_and_scales()[0].size for item in model.observations)
        small = count > 1 and model.space.size <= _SMALL_SPACE and data <= 16 * _SMALL_SPACE
        native = isinstance(link, str) and all(_is_native(model, o) for o in model.observations)
        if executor is None and small and native:
            self._own = ThreadPoolExecutor(count)
        self._building = threading.Lock()
        self.use(model)

    def use(self, model: Model) -> None:
        self._model = model
        self._idle: queue.SimpleQueue[DrawSolver] = queue.SimpleQueue()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._own is not None:
            self._own.shutdown(cancel_futures=True)

    def _solve_here(self, task: Task) -> Solved:
        try:
            solver = self._idle.get_nowait()
        except queue.Empty:
            with self._building:
                solver = DrawSolver(
                    self._model, self._link, 1 if self._own else self._model.threads
                )
        solved = solver.solve(task)
        self._idle.put(solver)
        return solved

    def solve(self, tasks: list[Task]) -> Iterator[Solved]:
        """In order."""
        pending: deque[Future[Solved]] = deque()
        try:
            for task in tasks:
                if self._executor is not None:
                    pending.append(
                        self._executor.submit(_solve_elsewhere, self._model, self._link, task)
                    )
                elif self._own is not None:
                    pending.append(self._own.submit(self._solve_here, task))
                else:
                    yield self._solve_here(task)
            while pending:
                yield pending.popleft().result()
        finally:
            for future in pending:
                future.cancel()
