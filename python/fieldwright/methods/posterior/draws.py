"""Independent posterior draws around an estimate: here or on an executor, with checkpoints."""

import dataclasses
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from fieldwright.methods.posterior.solves import Solve
from fieldwright.methods.posterior.variance import FLUCTUATIONS
from fieldwright.model import inputs
from fieldwright.model.inputs import Floats
from fieldwright.results.record import Record
from fieldwright.run.checkpoints import ChainFolder
from fieldwright.run.executors import in_order
from fieldwright.run.progress import Reporter, solve_monitor
from fieldwright.run.run import Run

Monitor = Callable[[float], None] | None

# Each task on an executor sets up a solver of its own, and sends back at least one field.
_MOST_TASKS = 64


@dataclass(frozen=True)
class Solving:
    samples: int
    keep_samples: bool
    tol: float
    sample_tol: float
    max_iterations: int

    @classmethod
    def checked(
        cls, samples: int, keep: bool, tol: float, sample_tol: float | None, limit: int
    ) -> "Solving":
        tol = inputs.tolerance(tol)
        return cls(
            inputs.whole_number(samples, "samples", 0),
            bool(keep),
            tol,
            tol if sample_tol is None else inputs.tolerance(sample_tol, "sample_tol"),
            inputs.whole_number(limit, "max_iterations", 1),
        )

    def settings(self) -> dict[str, Any]:
        return {
            name: getattr(self, name) for name in ("tol", "samples", "sample_tol", "max_iterations")
        }

    def identity(self) -> dict[str, Any]:
        """The number of draws may grow."""
        return {name: getattr(self, name) for name in ("tol", "sample_tol", "keep_samples")}


@dataclass
class Tally:
    """The estimate and the draws so far: all that a checkpoint holds, besides the draws."""

    estimate: dict[str, Any] = field(default_factory=dict)
    solves: list[Solve] = field(default_factory=list)  # the estimate's, and then each draw's
    sums: dict[str, Floats] = field(default_factory=dict)
    repeated: int = 0  # stored draws that are made again for their sums alone, and keep their bits

    def add(self, name: str, values: Floats) -> None:
        if name in self.sums:
            self.sums[name] += values
        else:
            self.sums[name] = values.copy()

    def record(self) -> Record:
        arrays = {
            f"{part}_{name}": values
            for part in ("estimate", "sums")
            for name, values in getattr(self, part).items()
        }
        solves = [dataclasses.astuple(solve) for solve in self.solves]
        return Record({"solves": solves, "arrays": list(arrays)}, arrays, slabs=list(arrays))

    @classmethod
    def stored(cls, checkpoint: ChainFolder | None, solving: Solving) -> "Tally":
        if checkpoint is None or (record := checkpoint.read(is_slab=lambda _: True)) is None:
            return cls()
        tally = cls(solves=[Solve(*solve) for solve in record.description["solves"]])
        for key, values in record.arrays.items():
            part, name = key.split("_", 1)
            getattr(tally, part)[name] = values
        if (done := len(tally.solves) - 1) > solving.samples:
            raise ValueError(
                f"The run in {checkpoint.path.parent} has {done} draws already. Ask for that many "
                "samples or more, or use another path."
            )
        if FLUCTUATIONS not in tally.sums:  # an earlier release's sums do not give today's std
            tally.repeated = 0 if any(solve.cause for solve in tally.solves) else done
            tally.solves, tally.sums = tally.solves[:1], {}
        # What fell short is done again, perhaps with more iterations.
        return cls() if any(solve.cause for solve in tally.solves) else tally


class Drawer(Protocol):
    def draw(
        self, seed: int, number: int, tally: Tally, kept: Floats | None, monitor: Monitor
    ) -> None:
        """Adds it to the tally's sums and solves, and writes it to ``kept``."""


class Problem(Protocol):
    """All that another process needs."""

    @property
    def solving(self) -> Solving: ...

    def drawer(self, estimate: dict[str, Floats]) -> Drawer: ...


def _draw_elsewhere(
    problem: Problem,
    estimate: dict[str, Floats],
    seed: int,
    numbers: range,
    shape: tuple[int, ...],
    report: Reporter | None,
) -> tuple[Tally, Floats | None]:
    drawer, tally = problem.drawer(estimate), Tally()
    kept = np.empty((len(numbers), *shape)) if problem.solving.keep_samples else None
    for place, number in enumerate(numbers):
        drawer.draw(
            seed,
            number,
            tally,
            None if kept is None else kept[place],
            solve_monitor(report, "draws"),
        )
    return tally, kept


def make_draws(
    run: Run,
    problem: Problem,
    drawer: Drawer,
    tally: Tally,
    checkpoint: ChainFolder | None,
    shape: tuple[int, ...],
) -> Floats | None:
    """Those that the tally lacks. Returns all that are kept."""
    count, done = problem.solving.samples, len(tally.solves) - 1
    kept = np.empty((count, *shape)) if count and problem.solving.keep_samples else None
    if kept is not None and checkpoint is not None:
        for number in range(done):
            kept[number] = checkpoint.read_draw(number)

    def here() -> Iterator[range]:
        for number in range(done, count):
            monitor = solve_monitor(run.report, "draws", number, count)
            drawer.draw(run.seed, number, tally, None if kept is None else kept[number], monitor)
            yield range(number, number + 1)

    def elsewhere() -> Iterator[range]:
        step = max(-(-count // _MOST_TASKS), 1)
        shares = [range(first, min(first + step, count)) for first in range(done, count, step)]
        tasks = [(problem, tally.estimate, run.seed, share, shape) for share in shares]
        results = in_order(_draw_elsewhere, tasks, run.executor, run.report, "draws")
        for share, (part, draws) in zip(shares, results, strict=True):
            tally.solves += part.solves
            for name, values in part.sums.items():
                tally.add(name, values)
            if kept is not None:
                kept[share.start : share.stop] = draws
            yield share

    if checkpoint is not None and done == 0:
        checkpoint.write(tally.record())
    for share in here() if run.executor is None else elsewhere():
        if checkpoint is not None:
            for number in share:
                if kept is not None and number < tally.repeated:
                    kept[number] = checkpoint.read_draw(number)
                elif kept is not None:
                    checkpoint.write_draw(number, kept[number])
            checkpoint.keep(tally.record, now=share.stop == count)
    if run.report is not None and count:
        run.report("draws", 1.0)
    return kept
