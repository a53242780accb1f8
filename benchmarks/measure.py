"""Time and memory, as every benchmark measures and reports them."""

import contextlib
import ctypes
import math
import multiprocessing
import os
import resource
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TypeVar

import numpy as np

T = TypeVar("T")

SHARED_DATA = Path(__file__).resolve().parents[2] / "shared" / "data"

# The variable that is "cpu" where CPU seconds count, as on a machine that is shared.
CLOCK = "BENCH_CLOCK"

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
    note: str = ""

    @property
    def ratio(self) -> float:
        return self.theirs / self.ours


def counts_cpu() -> bool:
    return os.environ.get(CLOCK) == "cpu"


def clock() -> float:
    """Seconds of the wall clock, or else of CPU: user and system, in all threads and children."""
    if not counts_cpu():
        return time.perf_counter()
    children = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.process_time() + children.ru_utime + children.ru_stime


def timed(run: Callable[[], T]) -> tuple[T, float]:
    start = clock()
    return run(), clock() - start


def seconds_of(run: Callable[[], object]) -> float:
    return timed(run)[1]


def medians(costs: Sequence[Callable[[], float]], rounds: int) -> np.ndarray:
    """Of runs that return their own cost, such as `time_to_reach` finds.

    They run in turn, so that each gets as many runs and a busy moment of the machine falls on all.
    """
    return np.median([[cost() for cost in costs] for _ in range(rounds)], axis=0)


def median_times(runs: Sequence[Callable[[], object]], rounds: int) -> np.ndarray:
    """For both sides of a comparison."""
    return medians([partial(seconds_of, run) for run in runs], rounds)


def median_time(run: Callable[[], object], rounds: int) -> float:
    """For a case without a peer."""
    return float(median_times([run], rounds)[0])


def relative_error(field: np.ndarray, exact: np.ndarray) -> float:
    # Not through BLAS, whose idle threads would spin during the next timing.
    return math.sqrt(((field - exact) ** 2).sum() / (exact**2).sum())


class _Arrived(Exception):
    pass


def time_to_reach(
    run: Callable[[Watch], object], exact: np.ndarray, error: float
) -> tuple[float, int]:
    """The seconds and the points that it takes, without the checks. Infinite if it stops before."""
    start, seconds, points = clock(), math.inf, 0

    def watch(field: Callable[[], np.ndarray]) -> None:
        nonlocal start, seconds, points
        paused, points = clock(), points + 1
        if relative_error(field(), exact) <= error:
            seconds = paused - start
            raise _Arrived
        start += clock() - paused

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
