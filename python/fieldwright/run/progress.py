"""Reports of progress, to a terminal, a log or a user's function."""

import contextlib
import math
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from datetime import timedelta

Reporter = Callable[[str, float], None]
Progress = bool | Reporter | None


# Seconds between lines. They double, so that a day's log has some 300.
_FIRST_PAUSE = 5.0
_LONGEST_PAUSE = 300.0


class _Lines(threading.Thread):
    """Keeps time by itself, since chains on other ranks and long steps report nothing."""

    def __init__(self) -> None:
        super().__init__(daemon=True)
        self.state = "working"
        self.ended = threading.Event()

    def report(self, stage: str, fraction: float) -> None:
        self.state = f"{stage} {fraction:.0%}"

    def run(self) -> None:
        began, pause = time.monotonic(), _FIRST_PAUSE
        while not self.ended.wait(pause):
            elapsed = timedelta(seconds=round(time.monotonic() - began))
            with contextlib.suppress(OSError, ValueError, AttributeError):  # a full or closed log
                sys.stderr.write(f"[{elapsed}] {self.state}\n")
                sys.stderr.flush()
            pause = min(2 * pause, _LONGEST_PAUSE)


_lines: ContextVar[_Lines | None] = ContextVar("lines", default=None)


def _can_draw_bars() -> bool:
    if not getattr(sys.stderr, "isatty", bool)():
        return False
    from rich.console import Console

    return Console(stderr=True).is_interactive


@contextlib.contextmanager
def progress_lines() -> Iterator[Reporter | None]:
    """Where there is no terminal, write a line now and then. Inner uses share the outer's lines."""
    if (lines := _lines.get()) is not None:
        try:
            yield lines.report
        finally:
            lines.state = "working"
    elif _can_draw_bars():
        yield None
    else:
        token = _lines.set(lines := _Lines())
        lines.start()
        try:
            yield lines.report
        finally:
            _lines.reset(token)
            lines.ended.set()
            lines.join()


@contextlib.contextmanager
def reporting(progress: Progress) -> Iterator[Reporter | None]:
    """Yield a function of a stage's name and the fraction of it that is done, or None."""
    if callable(progress) or not progress:
        yield progress or None
        return
    with progress_lines() as to_log:
        if to_log is not None:
            yield to_log
            return
    from rich.console import Console
    from rich.progress import Progress as Bars
    from rich.progress import TaskID

    with Bars(console=Console(stderr=True), transient=True) as bars:
        tasks: dict[str, TaskID] = {}

        def report(stage: str, fraction: float) -> None:
            if stage not in tasks:
                tasks[stage] = bars.add_task(stage, total=1.0)
            bars.update(tasks[stage], completed=fraction)

        yield report


def solve_monitor(
    report: Reporter | None, stage: str, done: int = 0, total: int = 1
) -> Callable[[float], None] | None:
    """Follows one of a stage's ``total`` solves, by the digits of accuracy that it has gained."""
    if report is None:
        return None
    most_digits, furthest = 1.0, 0.0

    def monitor(excess: float) -> None:
        nonlocal most_digits, furthest
        digits = math.log10(max(excess, 1.0))
        most_digits = max(most_digits, digits)
        furthest = max(furthest, 1 - digits / most_digits)
        report(stage, (done + furthest) / total)

    return monitor
