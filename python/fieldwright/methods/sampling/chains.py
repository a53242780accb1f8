"""What every sampler does with its chains: runs them with checkpoints, and judges them."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from fieldwright import _core
from fieldwright.model.inputs import Floats, whole_number
from fieldwright.model.model import Model
from fieldwright.model.spaces import Space
from fieldwright.model.team import Team
from fieldwright.results.chain import Chain
from fieldwright.results.moments import Moments
from fieldwright.results.record import Record
from fieldwright.run.checkpoints import ChainFolder, by_first, chain_folder
from fieldwright.run.draw_files import join_draws, read_draw
from fieldwright.run.executors import in_order
from fieldwright.run.progress import Reporter
from fieldwright.run.run import Run

_LEAST_EFFECTIVE_SIZE = 20
_GREATEST_R_HAT = 1.1
_MOST_DIVERGENT = 0.05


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
    kept: Sequence[int] = ()  # their steps
    state: dict[str, Floats] = field(default_factory=dict)  # at the end, if it may go on

    def record(self, chain: _core.Chain) -> Record:
        arrays = {f"row_{name}": values[: chain.steps_done()] for name, values in self.rows.items()}
        arrays |= {f"state_{name}": values for name, values in chain.save().items()}
        for name, each in self.moments.items():
            arrays |= {f"mean_{name}": each.mean, f"squares_{name}": each.squares}
        return Record({"arrays": list(arrays)}, arrays, _slab_names(chain))


def _slab_names(chain: _core.Chain) -> list[str]:
    """The arrays of a checkpoint that a rank has only its slab of."""
    moments = [f"{kind}_{name}" for kind in ("mean", "squares") for name in ("field", "latent")]
    return moments + [f"state_{name}" for name in chain.field_names()]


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
    return ChainRun(_lengthened(part("row_"), total), moments)


def _lengthened(rows: dict[str, Floats], total: int) -> dict[str, Floats]:
    return {name: np.resize(values, (total, *values.shape[1:])) for name, values in rows.items()}


def _continued(earlier: ChainRun, chain: _core.Chain, total: int, kept: Sequence[int]) -> ChainRun:
    """Of the steps so far, it keeps a subset of those that it kept."""
    chain.restore(earlier.state)
    run = ChainRun(_lengthened(earlier.rows, total), earlier.moments)
    if earlier.draws is not None:
        run.draws = np.empty((len(kept), *earlier.draws.shape[1:]))
        run.draws[np.isin(kept, earlier.kept)] = earlier.draws[np.isin(earlier.kept, kept)]
    return run


def _run_chain(
    make: Callable[[int], Sampler],
    schedule: Schedule,
    number: int,
    run_folder: Path | None,
    space: Space,
    earlier: ChainRun | None,
    may_go_on: bool,
    report: Reporter | None,
) -> ChainRun:
    with chain_folder(run_folder, number, space) as folder:
        sampler, run = make(number), ChainRun({}, {})
        total, slabs = schedule.warmup + schedule.steps, _slab_names(sampler.chain)
        if earlier is not None:
            run = _continued(earlier, sampler.chain, total, schedule.kept[number])
        elif folder is not None and (record := folder.read(lambda name: name in slabs)) is not None:
            run = _restore(record, sampler.chain, schedule, folder)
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
    if may_go_on:
        run.kept, run.state = schedule.kept[number], sampler.chain.save()
    return run


def run_chains(run: Run, make: Callable[[int], Sampler], schedule: Schedule) -> ChainRun:
    """All of them as one. ``make`` may be sent to another process."""
    tasks = [
        (make, schedule, n, run.folder, run.space, None, False) for n in range(len(schedule.kept))
    ]
    return joined(in_order(_run_chain, tasks, run.executor, run.report, "chains"))


def extend_chains(
    run: Run, make: Callable[[int], Sampler], schedule: Schedule, earlier: Sequence[ChainRun]
) -> list[ChainRun]:
    """Each by itself, so that it can go on: from where the ``earlier`` ones ended, if any."""
    tasks = [
        (make, schedule, n, run.folder, run.space, earlier[n] if earlier else None, True)
        for n in range(len(schedule.kept))
    ]
    return list(in_order(_run_chain, tasks, run.executor, run.report, "chains"))


def joined(runs: Iterable[ChainRun]) -> ChainRun:
    """With the rows stacked. The first one's moments become those of all."""
    moments: dict[str, Moments] = {}
    rows, draws = [], []
    for each in runs:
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


def default_stride(
    thin: int | None, steps: int, chains: int, model: Model, most_draws: int, most_floats: int
) -> int:
    """By default a power of two, so that a longer run keeps a subset of a shorter one's draws."""
    if thin is not None:
        return whole_number(thin, "thin", 0)
    most = max(min(most_draws, most_floats // model.space.size) // chains, 1)
    return 1 << (steps // (most + 1)).bit_length()


def strided_draws(run: Run, schedule: Schedule, *, mapped: bool) -> Floats | None:
    """From the run's folder."""
    assert run.folder is not None
    paths = [
        ChainFolder(run.folder, number).draw_path(step)
        for number, steps in enumerate(schedule.kept)
        for step in steps
    ]
    if mapped and paths:
        return join_draws(paths, run.space, run.folder / "draws.npy")
    # A run that was first meant to be longer has kept fewer.
    present = by_first(run.team, lambda: [path for path in paths if path.exists()])
    draws = [read_draw(path, run.space) for path in present]
    return np.array(draws) if draws else None


def divergence_complaint(chain: Chain, remedy: str) -> str:
    share = chain.statistics["diverged"].mean()
    if share <= _MOST_DIVERGENT:
        return ""
    return (
        f"{share:.0%} of the trajectories diverged, so the chain may miss part of the posterior. "
        + remedy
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


def monte_carlo_errors(
    team: Team, field: Moments, usual_size: float, least_size: float
) -> dict[str, Any]:
    """The relative error of the mean field, and a bound on it, from effective sample sizes."""
    scatter = 1.0
    if field.count > 1:
        squares, norm = team.sums([field.squares.sum(), np.linalg.norm(field.mean) ** 2])
        scatter = float(np.sqrt(squares / (field.count - 1)) / (np.sqrt(norm) + 1e-300))
    return {
        "error": scatter / max(usual_size, 1) ** 0.5,
        "error_bound": 3 * scatter / max(least_size, 1) ** 0.5,
    }
