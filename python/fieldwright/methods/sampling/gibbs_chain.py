"""One chain of the Gibbs sampler, with its checkpoints."""

import contextlib
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from fieldwright import _core
from fieldwright.methods.sampling.spectrum_bins import Bins
from fieldwright.methods.sampling.tracers import Tracer, is_catalogue
from fieldwright.model.inputs import Floats
from fieldwright.model.spaces import Space
from fieldwright.model.spectrum_prior import SpectrumPrior
from fieldwright.model.whitening import NOTHING_OBSERVED, native_observation
from fieldwright.results.moments import Moments
from fieldwright.results.record import Record
from fieldwright.run.checkpoints import ChainFolder, sole_writer
from fieldwright.run.progress import Reporter

MOVES = ("noncentred", "marginal")
_TALLIES = ("failures", "iterations", "transforms")
_PARAMETERS = ("theta", "densities", "biases")
_STATE = ("step", "walk_steps", "seen_shares", "spares_marginal")
_TUNING = ("step_size", "measured", "masses")

# Checkpoints are at least this far apart, and take at most this share of the time.
_CHECKPOINT_SECONDS = 1.0
_CHECKPOINT_SHARE = 0.03


@dataclass(frozen=True)
class Plan:
    """All that another process needs to run a chain."""

    space: Space
    tracers: list[Tracer]
    power: Floats  # for each shell
    shared_gains: Floats | None
    bins: Bins
    prior: SpectrumPrior
    start: Floats
    moves: tuple[str, ...]
    optional_marginal: bool  # the marginal move may be dropped
    warmup: int
    steps: int
    thin: int
    tol: float
    max_iterations: int
    seed: int
    threads: int
    folder: Path | None


@dataclass
class Run:
    rows: dict[str, Floats]  # by step, from the start of the warm-up
    moments: Moments
    draws: list[Floats]  # unless they are on disk


class _Sampler:
    """The core's sampler, with its records as named rows."""

    def __init__(self, plan: Plan, number: int) -> None:
        self._plan, space = plan, plan.space
        natives, self._template_maps = [], []
        for place, tracer in enumerate(plan.tracers, 1):
            made = native_observation(space, tracer.gaussian(space), plan.threads, {})
            if made is None:
                which = f"Leave out observation {place}. " * (len(plan.tracers) > 1)
                raise ValueError(which + NOTHING_OBSERVED)
            natives.append(made.native)
            self._template_maps.append(np.linalg.pinv(made.template_mixing.T))
        table = space._native.variance_table(plan.power)
        gains, law = plan.shared_gains, plan.prior._law
        self._inverse_gains = np.empty(0) if gains is None else 1 / gains
        options = _core.GibbsOptions(
            "noncentred" in plan.moves,
            "marginal" in plan.moves,
            plan.optional_marginal,
            plan.warmup,
            _core.random_bits(plan.seed, number, 0)[0],
            plan.tol,
            plan.max_iterations,
        )
        self._native = _core.GibbsSampler(
            space._native,
            table if gains is None else table * gains**2,
            plan.bins.of_shells,
            len(plan.bins),
            _core.InverseGamma(law.shape, law.scale, -law.reach, law.reach),
            tuple(natives),
            [(1 / each.bias, each.free_density, each.free_bias) for each in plan.tracers],
            options,
            plan.threads,
        )
        self.state = _core.GibbsState()
        self.state.parameters.theta = np.log(plan.start).tolist()
        self.state.parameters.densities = [tracer.density() for tracer in plan.tracers]
        self.state.parameters.biases = [1.0] * len(natives)
        self._catalogues = [is_catalogue(tracer.observed) for tracer in plan.tracers]

    def step(self) -> dict[str, Any]:
        plan, record = self._plan, self._native.step(self.state)
        parameters = self.state.parameters
        row: dict[str, Any] = {"amplitude": np.exp(parameters.theta), "squares": record.squares}
        row |= {name: getattr(record.tally, name) for name in _TALLIES}
        row |= {f"{move}_acceptance": getattr(record, f"{move}_acceptance") for move in plan.moves}
        if any(tracer.free_density for tracer in plan.tracers):
            row["density"] = np.compress(self._catalogues, parameters.densities)
        if any(tracer.free_bias for tracer in plan.tracers):
            row["bias"] = np.compress(self._catalogues, parameters.biases)
        if amounts := record.templates:
            ends = np.cumsum([matrix.shape[1] for matrix in self._template_maps])
            parts = zip(
                self._template_maps,
                np.split(np.array(amounts), ends[:-1]),
                parameters.densities,
                strict=True,
            )
            row["templates"] = np.concatenate(
                [matrix @ part / density for matrix, part, density in parts]
            )
        return row

    def field(self) -> Floats:
        space = self._plan.space
        return self._native.field(self._inverse_gains, space.size).reshape(space.shape)


def _to_record(state: _core.GibbsState, run: Run) -> Record:
    arrays = {f"row_{name}": values[: state.step] for name, values in run.rows.items()}
    arrays |= {"mean": run.moments.mean, "squares": run.moments.squares}
    description = {
        **{name: getattr(state, name) for name in _STATE},
        "fields": run.moments.count,
        **{name: getattr(state.parameters, name) for name in _PARAMETERS},
        **{move: {n: getattr(getattr(state, move), n) for n in _TUNING} for move in MOVES},
    }
    return Record({"checkpoint": description, "arrays": list(arrays)}, arrays)


def _restore(record: Record, state: _core.GibbsState, run: Run, plan: Plan) -> None:
    stored, total = record.description["checkpoint"], plan.warmup + plan.steps
    if stored["step"] > total:
        raise ValueError(
            f"The run in {plan.folder} has {stored['step'] - plan.warmup} steps already. Ask for "
            "that many or more, or use another path."
        )
    for name in _STATE:
        setattr(state, name, stored[name])
    for name in _PARAMETERS:
        setattr(state.parameters, name, stored[name])
    for move in MOVES:
        for name in _TUNING:
            setattr(getattr(state, move), name, stored[move][name])
    run.moments.count = stored["fields"]
    run.moments.mean, run.moments.squares = record.arrays["mean"], record.arrays["squares"]
    for name, values in record.arrays.items():
        if name.startswith("row_"):
            run.rows[name.removeprefix("row_")] = np.resize(values, (total, *values.shape[1:]))


def run_chain(plan: Plan, number: int, report: Reporter | None = None) -> Run:
    folder = None if plan.folder is None else ChainFolder(plan.folder, number)
    with contextlib.nullcontext() if folder is None else sole_writer(folder.path):
        sampler = _Sampler(plan, number)
        state, total = sampler.state, plan.warmup + plan.steps
        run = Run({}, Moments(plan.space.shape, plan.threads), [])
        if folder is not None and (record := folder.read()) is not None:
            _restore(record, state, run, plan)
        due = 0.0
        for step in range(state.step, total):
            for name, values in sampler.step().items():
                if name not in run.rows:
                    run.rows[name] = np.empty((total, *np.shape(values)))
                run.rows[name][step] = values
            if (done := step + 1 - plan.warmup) > 0:
                _keep_field(sampler.field(), done, plan, run, folder)
            if folder is not None and ((now := time.monotonic()) >= due or step + 1 == total):
                folder.write(_to_record(state, run))
                due = now + max(_CHECKPOINT_SECONDS, (time.monotonic() - now) / _CHECKPOINT_SHARE)
            if report is not None:
                report(f"chain {number + 1}", (step + 1) / total)
    return run


def _keep_field(field: Floats, done: int, plan: Plan, run: Run, folder: ChainFolder | None) -> None:
    run.moments.add(field)
    if plan.thin == 0 or done % plan.thin:
        return
    if folder is None:
        run.draws.append(field)
    else:
        folder.write_draw(done, field)
