"""The ranks of an mpi4py communicator, as the team of a distributed grid."""

import contextlib
import functools
import itertools
import os
import signal
import sys
import threading
import time
import traceback
from collections.abc import Iterator, Sequence
from types import FrameType
from typing import Any

import numpy as np
from mpi4py import MPI
from numpy.typing import ArrayLike, NDArray

from fieldwright import _core
from fieldwright.model import inputs, memory, mpi_failures
from fieldwright.model.inputs import Floats
from fieldwright.model.team import T, Team

# A waiting rank polls for as long as its message may need: a latency, and its bytes at a slow rate.
# After that it sleeps between its looks, each time for a share of the wait so far.
_LATENCY, _BYTES_PER_SECOND = 5e-5, 1e8
_SLEEP_SHARE, _LONGEST_SLEEP = 0.02, 0.01
_PATIENCE_SECONDS = 20.0  # at the start of a call, before it says what it waits for

_Messages = tuple[memoryview, list[int], list[int]]
_Warning = tuple[str, type[inputs.FieldwrightWarning]]


class MpiTeam(Team):
    """It talks over a duplicate of the communicator, so the caller's own messages never mix in."""

    is_distributed = True

    def __init__(self, comm: Any, largest_message: int) -> None:
        self.comm, self._own = comm, comm.Dup()
        self.rank, self.size = comm.rank, comm.size
        self._on_node, self.cores = node_share(self._own)
        self._block = MPI.BYTE.Create_contiguous(_core.BLOCK_BYTES).Commit()
        self._caller: int | None = None  # the thread that is in a call
        self._guard, self._awaited = threading.Lock(), ""
        self.native = _core.Ranks(
            self.rank, self.size, largest_message, self._all_reduce, self._all_to_all
        )
        mpi_failures.watch(self.native, self._own)

    def close(self) -> None:
        """The caller has freed the communicator, so its duplicate goes too."""
        mpi_failures.forget(self.native)
        self._block.Free()
        self._own.Free()

    def _wait(self, request: Any, size: int) -> None:
        """MPI's own waits spin, which starves the others where there are more ranks than cores."""
        began = time.monotonic()
        while not request.Test():
            if (waited := time.monotonic() - began) < _LATENCY + size / _BYTES_PER_SECOND:
                continue
            time.sleep(min(_SLEEP_SHARE * waited, _LONGEST_SLEEP))
            if self._awaited and waited > _PATIENCE_SECONDS:
                note = f"rank {self.rank} is waiting in {self._awaited}, which all ranks must call."
                print(f"fieldwright: {note}", file=sys.stderr, flush=True)
                self._awaited = ""

    def _all_reduce(self, values: memoryview, maximum: bool) -> None:
        operation = MPI.MAX if maximum else MPI.SUM
        self._wait(self._own.Iallreduce(MPI.IN_PLACE, [values, MPI.DOUBLE], operation), len(values))

    def _all_to_all(self, sent: _Messages, received: _Messages) -> None:
        parts = ([data, (counts, places), self._block] for data, counts, places in (sent, received))
        size = _core.BLOCK_BYTES * (sum(sent[1]) + sum(received[1]))
        self._wait(self._own.Ialltoallv(*parts), size)

    def sums(self, values: ArrayLike) -> Floats:
        return self.native.reduce(np.ravel(values), False).reshape(np.shape(values))

    def maxima(self, values: ArrayLike) -> Floats:
        return self.native.reduce(np.ravel(values), True).reshape(np.shape(values))

    def traffic(self) -> NDArray[np.int64]:
        return np.array([self.total(self.native.bytes_sent()), self.native.exchanges()])

    def gather(self, value: T) -> list[T]:
        own = np.frombuffer(MPI.pickle.dumps(value), np.uint8)
        return [MPI.pickle.loads(part.tobytes()) for part in self.exchange([own] * self.size)]

    def exchange(self, parts: Sequence[NDArray[Any]]) -> list[NDArray[Any]]:
        lengths = np.array([len(part) for part in parts], np.int64)
        each = [lengths.itemsize] * self.size
        coming = self.native.exchange(lengths.view(np.uint8), each, each).view(np.int64)
        joined = np.concatenate(parts, dtype=parts[0].dtype)
        row_shape = joined.shape[1:]
        row_bytes = joined.itemsize * int(np.prod(row_shape))
        received = self.native.exchange(
            joined.reshape(-1).view(np.uint8),
            (row_bytes * lengths).tolist(),
            (row_bytes * coming).tolist(),
        )
        rows = received.view(joined.dtype).reshape(coming.sum(), *row_shape)
        return np.split(rows, np.cumsum(coming)[:-1])

    @contextlib.contextmanager
    def together(self, name: str) -> Iterator[None]:
        if self._caller == threading.get_ident():
            yield
            return
        if not self._guard.acquire(blocking=False):
            raise RuntimeError(
                "Another thread is computing on this communicator. Give each thread a grid on a "
                "communicator of its own."
            )
        self._caller, sharing = threading.get_ident(), memory.sharers.set(self._on_node)
        try:
            with self._interruptible(), mpi_failures.shared(self.native, self.rank):
                self._awaited = name
                self.native.meet()
                self._awaited = ""
                with self._warning_once():
                    yield
                self.native.meet()
        finally:
            self._caller, self._awaited = None, ""
            self._guard.release()
            memory.sharers.reset(sharing)

    @contextlib.contextmanager
    def _warning_once(self) -> Iterator[None]:
        """The first rank warns at once, and at the end gives what only others have met."""
        outer, heard = inputs.listener.get(), list[_Warning]()

        def hear(message: str, category: Any) -> str | None:
            heard.append((message, category))
            if self.rank > 0:
                return None
            return message if outer is None else outer(message, category)

        token = inputs.listener.set(hear)
        try:
            yield
        finally:
            inputs.listener.reset(token)
        if self.any(heard):
            own, *others = self.gather(heard)
            for warning in dict.fromkeys(itertools.chain(*others) if self.rank == 0 else ()):
                if warning not in own:
                    inputs.warn(*warning)

    @contextlib.contextmanager
    def _interruptible(self) -> Iterator[None]:
        """The first Ctrl-C within an exchange waits for the next one, where the others can hear."""
        is_main = threading.current_thread() is threading.main_thread()
        if not is_main or not callable(earlier := signal.getsignal(signal.SIGINT)):
            yield
            return
        exchanges = MpiTeam._all_reduce.__code__, MpiTeam._all_to_all.__code__
        is_put_off = False

        def handle(number: int, frame: FrameType | None) -> None:
            nonlocal is_put_off
            stack = () if frame is None else traceback.walk_stack(frame)
            if is_put_off or not any(each.f_code in exchanges for each, _ in stack):
                earlier(number, frame)
            else:
                is_put_off = True
                self.native.interrupt()

        signal.signal(signal.SIGINT, handle)
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, earlier)


def _own_cores() -> set[int]:
    if hasattr(os, "sched_getaffinity"):
        return os.sched_getaffinity(0)
    return set(range(os.cpu_count() or 1))


def node_share(comm: Any) -> tuple[int, int]:
    """How many of its ranks are on this node, and how many cores that leaves for each."""
    node = comm.Split_type(MPI.COMM_TYPE_SHARED)
    masks = node.allgather(_own_cores())
    node.Free()
    return len(masks), max(len(set().union(*masks)) // len(masks), 1)


@functools.cache
def _team_key() -> int:
    return MPI.Comm.Create_keyval(delete_fn=lambda comm, key, team: team.close())


def team_on(comm: Any, largest_message: int = _core.LARGEST_MESSAGE) -> MpiTeam:
    """One for each communicator, since MPI has only a few thousand duplicates to give."""
    if not isinstance(comm, MPI.Intracomm) or comm == MPI.COMM_NULL:
        raise TypeError(f"comm must be an mpi4py communicator, such as MPI.COMM_WORLD, not {comm}.")
    team: Any = comm.Get_attr(_team_key())
    if team is None:
        comm.Set_attr(_team_key(), team := MpiTeam(comm, largest_message))
    return team
