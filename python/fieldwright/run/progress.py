"""Reports of progress, to a terminal, a notebook, a log or a user's function."""

import contextlib
import html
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
_NOTEBOOK_PAUSE = 0.5  # between two states of the bar, and before the first


class _Lines(threading.Thread):
    """Keeps time by itself, since chains on other ranks and long steps report nothing."""

    def __init__(self) -> None:
        super().__init__(daemon=True)
        self.rest()
        self.ended = threading.Event()

    def report(self, stage: str, fraction: float) -> None:
        self.state: tuple[str, float | None] = f"{stage} {fraction:.0%}", fraction

    def rest(self) -> None:
        self.state = "working", None

    def run(self) -> None:
        began, pause = time.monotonic(), _FIRST_PAUSE
        while not self.ended.wait(pause):
            elapsed = timedelta(seconds=round(time.monotonic() - began))
            with contextlib.suppress(OSError, ValueError, AttributeError):  # a full or closed log
                sys.stderr.write(f"[{elapsed}] {self.state[0]}\n")
                sys.stderr.flush()
            pause = min(2 * pause, _LONGEST_PAUSE)


class _NotebookBar(_Lines):
    """Plain HTML that is updated in place, so it needs no widgets. It goes when the work ends."""

    def run(self) -> None:
        display = sys.modules["IPython.display"]
        began, handle, show = time.monotonic(), display.DisplayHandle(), display.display
        while not self.ended.wait(_NOTEBOOK_PAUSE):
            text, fraction = self.state
            text = f"[{timedelta(seconds=round(time.monotonic() - began))}] {text}"
            value = "" if fraction is None else f' value="{fraction:.3f}"'
            bar = f"<progress{value}></progress> {html.escape(text)}"
            show({"text/html": bar, "text/plain": text}, raw=True, display_id=handle.display_id)
            show = display.update_display
        if show is display.update_display:
            handle.update({"text/html": "", "text/plain": ""}, raw=True)


def _in_notebook() -> bool:
    """A kernel has loaded IPython already."""
    if "IPython.display" not in sys.modules:
        return False
    return hasattr(sys.modules["IPython"].get_ipython(), "kernel")


_lines: ContextVar[_Lines | None] = ContextVar("lines", default=None)


def _can_draw_bars() -> bool:
    if not getattr(sys.stderr, "isatty", bool)():
        return False
    from rich.console import Console

    return Console(stderr=True).is_interactive


@contextlib.contextmanager
def progress_lines() -> Iterator[Reporter | None]:
    """Without a terminal, a notebook's bar or a line now and then. Inner uses share the outer's."""
    if (lines := _lines.get()) is not None:
        try:
            yield lines.report
        finally:
            lines.rest()
    elif not _in_notebook() and _can_draw_bars():
        yield None
    else:
        token = _lines.set(lines := _NotebookBar() if _in_notebook() else _Lines())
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
