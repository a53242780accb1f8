"""Commands under ``mpiexec``: the first rank reads and writes, and all ranks run chains."""

import contextlib
import os
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future
from dataclasses import dataclass
from typing import Any

# The number of ranks, as MPICH, Open MPI and SLURM's srun announce it.
_SIZES = ("PMI_SIZE", "OMPI_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS")


@dataclass(frozen=True)
class Ranks:
    count: int = 1
    executor: Executor | None = None
    threads: int | None = None  # a rank's share of its node


class _OwnFuture(Future[Any]):
    """Runs when its result is first wanted, on the thread that Ctrl-C reaches."""

    def __init__(self, task: Callable[[], Any]) -> None:
        super().__init__()
        self.task = task

    def result(self, timeout: float | None = None) -> Any:
        if not self.done():
            self.set_result(self.task())
        return super().result(timeout)


class _WithOwnRank(Executor):
    """mpi4py's executor leaves the first rank idle. This one gives it its share of the tasks."""

    def __init__(self, others: Any, count: int) -> None:
        self._others, self._count, self._submitted = others, count, 0

    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        self._submitted += 1
        if self._submitted % self._count == 1:
            return _OwnFuture(lambda: fn(*args, **kwargs))
        return self._others.submit(fn, *args, **kwargs)


_current = Ranks()


def current() -> Ranks:
    return _current


@contextlib.contextmanager
def first_rank() -> Iterator[bool]:
    """True on the rank that is to run the command. The others serve it, and then get False."""
    global _current
    launched = next((int(os.environ[name]) for name in _SIZES if name in os.environ), 1)
    if launched == 1:
        yield True
        return
    try:
        from mpi4py import MPI
        from mpi4py.futures import MPICommExecutor
    except (ImportError, RuntimeError) as error:
        raise ValueError(
            f"This is one of {launched} ranks, but mpi4py does not load ({error}). Install "
            "fieldwright's extra 'mpi'."
        ) from None
    world = MPI.COMM_WORLD
    if world.size != launched:
        raise ValueError(
            f"{launched} ranks were started, but mpi4py sees {world.size}. Use the launcher of the "
            "MPI that mpi4py loads."
        )
    masks = world.Split_type(MPI.COMM_TYPE_SHARED).allgather(os.sched_getaffinity(0))
    threads = min(world.allgather(max(len(set().union(*masks)) // len(masks), 1)))
    with MPICommExecutor(world, root=0, use_pkl5=True) as others:
        if others is not None:
            _current = Ranks(world.size, _WithOwnRank(others, world.size), threads)
        yield others is not None
