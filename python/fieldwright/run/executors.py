"""Tasks that run here or on a ``concurrent.futures`` executor, with the same result."""

import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, Executor, ThreadPoolExecutor
from typing import Any, TypeVar

from fieldwright.run.progress import Reporter

T = TypeVar("T")


def in_order(
    work: Callable[..., T],
    tasks: Sequence[tuple[Any, ...]],
    executor: Executor | None,
    report: Reporter | None = None,
    stage: str = "",
) -> Iterator[T]:
    """``work`` takes a task's arguments, and then a reporter of progress or None."""
    if executor is None:
        for task in tasks:
            yield work(*task, report)
        return
    # Ctrl-C reaches other processes by itself, but not other threads.
    given_up = threading.Event()

    def stop_if_given_up(*_: Any) -> None:
        if given_up.is_set():
            raise CancelledError

    watch = stop_if_given_up if isinstance(executor, ThreadPoolExecutor) else None
    pending = deque(executor.submit(work, *task, watch) for task in tasks)
    try:
        while pending:
            yield pending.popleft().result()
            if report is not None:
                report(stage, 1 - len(pending) / len(tasks))
    finally:
        given_up.set()
        for future in pending:
            future.cancel()
