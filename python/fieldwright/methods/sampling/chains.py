"""What every sampler does with its chains: runs them, thins them and judges them."""

import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, Executor, ThreadPoolExecutor
from typing import Any, TypeVar

import numpy as np

from fieldwright.model.inputs import Floats, whole_number
from fieldwright.results.chain import Chain
from fieldwright.run.progress import Reporter

T = TypeVar("T")

_DEFAULT_KEPT_FLOATS = 2**25

_LEAST_EFFECTIVE_SIZE = 20
_GREATEST_R_HAT = 1.1


def kept_count(samples: int | None, draws: int, size: int) -> int:
    if samples is None:
        return min(draws, max(_DEFAULT_KEPT_FLOATS // size, 2))
    if whole_number(samples, "samples", 0) > draws:
        raise ValueError(f"samples is {samples}, but the chains make only {draws} draws in all.")
    return int(samples)


def kept_steps(count: int, chains: int, steps: int) -> list[list[int]]:
    """For each chain; evenly spaced, and ending with the last step."""
    chain, step = np.divmod((np.arange(1, count + 1) * chains * steps) // max(count, 1) - 1, steps)
    return [step[chain == number].tolist() for number in range(chains)]


def run_chains(
    run: Callable[..., T],
    arguments: Sequence[tuple[Any, ...]],
    executor: Executor | None,
    report: Reporter | None,
) -> Iterator[T]:
    """In order. ``run`` takes a reporter last."""
    if executor is None:
        for each in arguments:
            yield run(*each, report)
        return
    # Ctrl-C reaches other processes by itself, but not other threads.
    given_up = threading.Event()

    def stop_if_given_up(*_: Any) -> None:
        if given_up.is_set():
            raise CancelledError

    watch = stop_if_given_up if isinstance(executor, ThreadPoolExecutor) else None
    pending = deque(executor.submit(run, *each, watch) for each in arguments)
    try:
        while pending:
            yield pending.popleft().result()
            if report is not None:
                report("chains", 1 - len(pending) / len(arguments))
    finally:
        given_up.set()
        for future in pending:
            future.cancel()


def stacked(tables: list[dict[str, Floats]]) -> dict[str, Floats]:
    return {name: np.stack([table[name] for table in tables]) for name in tables[0]}


def mixing_complaint(chain: Chain) -> str:
    size, ratio = chain._worst()
    if size >= _LEAST_EFFECTIVE_SIZE and ratio <= _GREATEST_R_HAT:
        return ""
    return (
        f"The chain has not converged: the least effective sample size is {size:.0f} and the "
        f"greatest R-hat {ratio:.2f}, where at least {_LEAST_EFFECTIVE_SIZE} and at most "
        f"{_GREATEST_R_HAT} are needed. Raise steps."
    )
