"""Commands under ``mpiexec``: the first rank reads and writes, and all ranks run chains.

With --distribute, all ranks run the command together instead.
"""

import contextlib
import os
import stat
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future
from dataclasses import dataclass
from typing import Any

# The number of ranks, as MPICH, Open MPI and SLURM's srun announce it.
_SIZES = ("PMI_SIZE", "OMPI_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS")

# With PMI_FD, how a rank reaches its launcher. Without any, some MPI libraries abort as they start.
_CONNECTIONS = ("PMI_PORT", "PMI_CONTROL_PORT", "PMIX_NAMESPACE", "OMPI_COMM_WORLD_RANK")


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


def _announced(name: str) -> int:
    """Anything but a count is as if unset."""
    try:
        return max(int(os.environ.get(name, "")), 0)
    except ValueError:
        return 0


def launched() -> int:
    """How many tasks a launcher says that it has started, this one among them."""
    return next(filter(None, map(_announced, _SIZES)), 1)


def _has_connection() -> bool:
    """A rank's child process inherits PMI_FD, but seldom the socket that it stands for."""
    if "PMI_FD" not in os.environ:
        return any(os.environ.get(name) for name in _CONNECTIONS)
    try:
        return stat.S_ISSOCK(os.fstat(int(os.environ["PMI_FD"])).st_mode)
    except (OSError, ValueError, OverflowError):
        return False


def _world() -> Any:
    """All ranks, or why they cannot be reached."""
    if launched() > 1 and not _has_connection():
        return "the launcher has not set up MPI (see srun's --mpi)"
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        return f"mpi4py does not load ({error}); install fieldwright's extra 'mpi'"
    if MPI.COMM_WORLD.size == 1 < launched():
        return "mpi4py sees no other; use the launcher of the MPI that mpi4py loads"
    return MPI.COMM_WORLD


def all_ranks() -> Any:
    """The communicator for --distribute. Without a launcher it has one rank."""
    if isinstance(world := _world(), str):
        raise ValueError(f"--distribute needs MPI, but {world}.")
    return world


@contextlib.contextmanager
def first_rank(command: str, *, has_chains: bool) -> Iterator[bool]:
    """True on the rank that is to run the command. The others serve it, and then get False.

    Ranks with different commands are independent jobs. So are srun's tasks where there are no
    chains to share: starting MPI would wait for tasks that may never start it.
    """
    global _current
    if launched() == 1 or (not has_chains and _announced(_SIZES[-1])):
        yield True
        return
    if isinstance(world := _world(), str):
        if has_chains:
            note = f"This is one of {launched()} tasks, but runs its chains alone: {world}."
            print(f"warning: {note}", file=sys.stderr)
        yield True
        return
    from mpi4py.futures import MPICommExecutor

    from fieldwright.model.mpi import node_share

    _, cores = node_share(world)
    team = world.Split(world.allgather(command).index(command))
    threads = min(team.allgather(cores))
    if team.size == 1:
        _current = Ranks(threads=threads)
        yield True
        return
    with MPICommExecutor(team, root=0, use_pkl5=True) as others:
        if others is not None:
            _current = Ranks(team.size, _WithOwnRank(others, team.size), threads)
        yield others is not None
