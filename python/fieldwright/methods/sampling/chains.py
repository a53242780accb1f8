"""What every sampler does with its chains: runs them with checkpoints, and judges them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from fieldwright import _core
from fieldwright.model.inputs import Floats
from fieldwright.results.chain import Chain
from fieldwright.results.moments import Moments
from fieldwright.results.record import Record
from fieldwright.run.checkpoints import ChainFolder, chain_folder
from fieldwright.run.executors import in_order
from fieldwright.run.progress import Reporter
from fieldwright.run.run import Run

_LEAST_EFFECTIVE_SIZE = 20
_GREATEST_R_HAT = 1.1


class Sampler(Protocol):
    """The core's chain, and what is to be kept of its steps."""

    @property
    def chain(self) -> _core.Chain: ...

    def step(self, tuning: bool) -> tuple[dict[str, Any], dict[str, Floats]]:
        """A row of named numbers and, unless it is ``tuning``, the named fields."""


@dataclass(frozen=True)
class Schedule:
    warmup: int
    steps: int
    kept: Sequence[Sequence[int]]  # for each chain, the steps from 1 whose "field" is kept
    threads: int


@dataclass
class ChainRun:
    rows: dict[str, Floats]  # by step, from the start of the warm-up
    moments: dict[str, Moments]
    draws: Floats | None = None  # unless they are on disk

    def record(self, chain: _core.Chain) -> Record:
        arrays = {f"row_{name}": values[: chain.steps_done()] for name, values in self.rows.items()}
        arrays |= {f"state_{name}": values for name, values in chain.save().items()}
        for name, each in self.moments.items():
            arrays |= {f"mean_{name}": each.mean, f"squares_{name}": each.squares}
        return Record({"arrays": list(arrays)}, arrays)


def _from_first_format(record: Record) -> dict[str, Floats]:
    """Format version 1 has the Gibbs sampler's state in the description."""
    arrays = dict(record.arrays)
    arrays |= {"mean_field": arrays.pop("mean"), "squares_field": arrays.pop("squares")}
    for name, value in record.description["checkpoint"].items():
        parts = (
            {f"{name}.{key}": part for key, part in value.items()}
            if isinstance(value, dict)
            else {name: value}
        )
        arrays |= {f"state_{key}": np.array(part, float).ravel() for key, part in parts.items()}
    return arrays


def _restore(
    record: Record, chain: _core.Chain, schedule: Schedule, folder: ChainFolder
) -> ChainRun:
    arrays = _from_first_format(record) if "checkpoint" in record.description else record.arrays

    def part(prefix: str) -> dict[str, Floats]:
        return {
            name.removeprefix(prefix): arrays[name] for name in arrays if name.startswith(prefix)
        }

    chain.restore(part("state_"))
    if (done := chain.steps_done() - schedule.warmup) > schedule.steps:
        raise ValueError(
            f"The run in {folder.path.parent} has {done} steps already. Ask for that many or more, "
            "or use another path."
        )
    total, moments = schedule.warmup + schedule.steps, {}
    for name, mean in part("mean_").items():
        moments[name] = each = Moments(mean.shape, schedule.threads)
        each.count, each.mean, each.squares = max(done, 0), mean, arrays[f"squares_{name}"]
    rows = {
        name: np.resize(values, (total, *values.shape[1:])) for name, values in part("row_").items()
    }
    return ChainRun(rows, moments)


def _run_chain(
    make: Callable[[int], Sampler],
    schedule: Schedule,
    number: int,
    run_folder: Path | None,
    report: Reporter | None,
) -> ChainRun:
    with chain_folder(run_folder, number) as folder:
        sampler, run = make(number), ChainRun({}, {})
        if folder is not None and (record := folder.read()) is not None:
            run = _restore(record, sampler.chain, schedule, folder)
        total = schedule.warmup + schedule.steps
        places = {step: place for place, step in enumerate(schedule.kept[number])}
        for step in range(sampler.chain.steps_done(), total):
            row, fields = sampler.step(step < schedule.warmup)
            for name, values in row.items():
                if name not in run.rows:
                    run.rows[name] = np.full((total, *np.shape(values)), np.nan)
                run.rows[name][step] = values
            for name, values in fields.items():
                if name not in run.moments:
                    run.moments[name] = Moments(values.shape, schedule.threads)
                run.moments[name].add(values)
            if (done := step + 1 - schedule.warmup) in places:
                if folder is not None:
                    folder.write_draw(done, fields["field"])
                else:
                    if run.draws is None:
                        run.draws = np.empty((len(places), *fields["field"].shape))
                    run.draws[places[done]] = fields["field"]
            if folder is not None:
                folder.keep(lambda: run.record(sampler.chain), now=step + 1 == total)
            if report is not None:
                report(f"chain {number + 1}", (step + 1) / total)
    return run


def run_chains(run: Run, make: Callable[[int], Sampler], schedule: Schedule) -> ChainRun:
    """All of them as one, with the rows stacked. ``make`` may be sent to another process."""
    tasks = [(make, schedule, number, run.folder) for number in range(len(schedule.kept))]
    moments: dict[str, Moments] = {}
    rows, draws = [], []
    for each in in_order(_run_chain, tasks, run.executor, run.report, "chains"):
        for name, own in each.moments.items():
            if moments.setdefault(name, own) is not own:
                moments[name].merge(own)
        rows.append(each.rows)
        draws += [] if each.draws is None else [each.draws]
    return ChainRun(
        {name: np.stack([table[name] for table in rows]) for name in rows[0]},
        moments,
        np.concatenate(draws) if len(draws) > 1 else draws[0] if draws else None,
    )


def mixing_complaint(chain: Chain) -> str:
    size, ratio = chain._worst()
    if size >= _LEAST_EFFECTIVE_SIZE and ratio <= _GREATEST_R_HAT:
        return ""
    return (
        f"The chain has not converged: the least effective sample size is {size:.0f} and the "
        f"greatest R-hat {ratio:.2f}, where at least {_LEAST_EFFECTIVE_SIZE} and at most "
        f"{_GREATEST_R_HAT} are needed. Raise steps."
    )


def monte_carlo_errors(field: Moments, usual_size: float, least_size: float) -> dict[str, Any]:
    """The relative error of the mean field, and a bound on it, from effective sample sizes."""
    scatter = 1.0
    if field.count > 1:
        scatter = float(
            np.sqrt(field.squares.sum() / (field.count - 1)) / (np.linalg.norm(field.mean) + 1e-300)
        )
    return {
        "error": scatter / max(usual_size, 1) ** 0.5,
        "error_bound": 3 * scatter / max(least_size, 1) ** 0.5,
    }
