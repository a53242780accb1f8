"""Who solves the non-linear filter's draws: this thread, several, or an executor."""

import queue
import threading
from collections.abc import Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from typing import Self

from scipy import sparse

from fieldwright import _core
from fieldwright.methods.estimation.noise_groups import NoiseModel
from fieldwright.methods.estimation.problem import Problem
from fieldwright.model.links import Link
from fieldwright.model.observations import Observation
from fieldwright.model.operators import NativeOperator
from fieldwright.model.response import split_response
from fieldwright.run.executors import in_order
from fieldwright.run.progress import Reporter

# Up to this many cells, threads do better with a draw each than with a share of every transform.
_SMALL_SPACE = 2**17


def native_parts(
    problem: Problem, noise: NoiseModel | None, threads: int | None = None
) -> tuple[_core.SpectrumProblem, _core.NoiseLearning]:
    model, native = problem.native(threads)
    return native, _core.NoiseLearning() if noise is None else noise.native(model)


def _solve_elsewhere(
    problem: Problem, noise: NoiseModel | None, task: _core.DrawTask, _: Reporter | None
) -> _core.DrawTask:
    _core.DrawSolver(*native_parts(problem, noise)).solve(task)
    return task


def _is_native(problem: Problem, observation: Observation) -> bool:
    """A user's own functions need not be safe from several threads."""
    instrument = split_response(observation.response, problem.space)[1]
    plain = (
        instrument is None or sparse.issparse(instrument) or isinstance(instrument, NativeOperator)
    )
    return plain and not hasattr(observation._covariance, "matvec")


class Workers:
    """Runs tasks here or on an executor, with the same result."""

    def __init__(
        self, problem: Problem, noise: NoiseModel | None, executor: Executor | None
    ) -> None:
        self._executor, self._own, model = executor, None, problem.model
        count = _core.thread_count(model.threads)
        data = model.data_size
        small = count > 1 and problem.space.size <= _SMALL_SPACE and data <= 16 * _SMALL_SPACE
        callbacks = not isinstance(model.link, str) or any(
            isinstance(b, Link) for b in model.biases
        )
        native = not callbacks and all(_is_native(problem, o) for o in problem.model.observations)
        if executor is None and small and native and not model.team.is_distributed:
            self._own = ThreadPoolExecutor(count)
        self._building, self._parts = threading.Lock(), (problem, noise)
        self._idle: queue.SimpleQueue[_core.DrawSolver] = queue.SimpleQueue()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._own is not None:
            self._own.shutdown(cancel_futures=True)
        self._idle = queue.SimpleQueue()  # frees the solvers

    def _solve_here(self, task: _core.DrawTask, _: Reporter | None) -> _core.DrawTask:
        try:
            solver = self._idle.get_nowait()
        except queue.Empty:
            with self._building:
                solver = _core.DrawSolver(*native_parts(*self._parts, 1 if self._own else None))
        solver.solve(task)
        self._idle.put(solver)
        return task

    def solve(self, tasks: list[_core.DrawTask]) -> Iterator[_core.DrawTask]:
        """In order."""
        if self._executor is not None:
            return in_order(_solve_elsewhere, [(*self._parts, t) for t in tasks], self._executor)
        return in_order(self._solve_here, [(task,) for task in tasks], self._own)
