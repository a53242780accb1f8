"""Time and memory, as every benchmark measures and reports them."""

import contextlib
import ctypes
import math
import multiprocessing
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

import numpy as np

T = TypeVar("T")

SHARED_DATA = Path(__file__).resolve().parents[2] / "shared" / "data"

# A solver calls it at each new point, with a function that makes the field there.
Watch = Callable[[Callable[[], np.ndarray]], None]


@dataclass(frozen=True)
class Row:
    """A cost of ours, and perhaps a peer's in the same unit."""

    case: str
    ours: float
    unit: str = "s"
    peer: str = ""
    theirs: float = math.nan
    least_ratio: float | None = None  # the target for theirs / ours
    most: float | None = None  # the target for ours
    note: str = ""

    @property
    def ratio(self) -> float:
        return self.theirs / self.ours


def best_time(run: Callable[[], object], repeats: int) -> float:
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        run()
        times.append(time.perf_counter() - start)
    return min(times)


def best_times(runs: Sequence[Callable[[], object]], rounds: int) -> np.ndarray:
    """They run in turn, so that a busy moment of the machine falls on all."""
    return np.min([[best_time(run, 1) for run in runs] for _ in range(rounds)], axis=0)


def relative_error(field: np.ndarray, exact: np.ndarray) -> float:
    # Not through BLAS, whose idle threads would spin during the next timing.
    return math.sqrt(((field - exact) ** 2).sum() / (exact**2).sum())


class _Arrived(Exception):
    pass


def time_to_reach(
    run: Callable[[Watch], object], exact: np.ndarray, error: float
) -> tuple[float, int]:
    """The seconds and the points that it takes, without the checks. Infinite if it stops before."""
    start, seconds, points = time.perf_counter(), math.inf, 0

    def watch(field: Callable[[], np.ndarray]) -> None:
        nonlocal start, seconds, points
        paused, points = time.perf_counter(), points + 1
        if relative_error(field(), exact) <= error:
            seconds = paused - start
            raise _Arrived
        start += time.perf_counter() - paused

    with contextlib.suppress(_Arrived):
        run(watch)
    return seconds, points


def resident_bytes(counter: str) -> int:
    lines = Path("/proc/self/status").read_text().splitlines()
    return 1024 * next(int(line.split()[1]) for line in lines if line.startswith(counter))


def with_memory(run: Callable[[], T]) -> tuple[T, int, int]:
    """The result, the process's resident bytes before the run, and their peak during it (Linux)."""
    if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):
        trim(0)  # or the run would reuse freed pages, unseen
    Path("/proc/self/clear_refs").write_text("5")  # resets the peak
    before = resident_bytes("VmRSS")
    return run(), before, resident_bytes("VmHWM")


def in_new_process(function: Callable[..., T], *arguments: object) -> T:
    """Memory that one run has freed would hide the next one's."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()
