"""Reports of progress, to a terminal or to a user's function."""

import contextlib
import math
from collections.abc import Callable, Iterator

Reporter = Callable[[str, float], None]
Progress = bool | Reporter | None


@contextlib.contextmanager
def reporting(progress: Progress) -> Iterator[Reporter | None]:
    """Yield a function of a stage's name and the fraction of it that is done, or None."""
    if callable(progress) or not progress:
        yield progress or None
        return
    from rich.console import Console
    from rich.progress import Progress as Bars
    from rich.progress import TaskID

    console = Console(stderr=True)
    with Bars(console=console, transient=True, disable=not console.is_terminal) as bars:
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
