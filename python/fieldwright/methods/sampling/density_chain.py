"""Hamiltonian chains for a density field whose spectrum is known."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fieldwright import _core
from fieldwright.methods.posterior.density import DensityProblem, DensitySolver
from fieldwright.methods.posterior.fit_check import LEISURELY
from fieldwright.methods.sampling.chains import (
    ChainRun,
    Schedule,
    divergence_complaint,
    mixing_complaint,
    monte_carlo_errors,
    run_chains,
)
from fieldwright.methods.sampling.watched_cells import (
    cells_in_order,
    largest_cell,
    range_means,
    values_at,
)
from fieldwright.model.inputs import Floats, whole_number
from fieldwright.model.model import Model
from fieldwright.model.seen_sources import with_seen_sources
from fieldwright.results.chain import Chain
from fieldwright.results.reconstruction import Reconstruction
from fieldwright.run.checkpoints import ChainFolder, read_note, write_note
from fieldwright.run.draw_files import read_draw
from fieldwright.run.memory import room_for_hamiltonian
from fieldwright.run.run import Run

_TRACES = ("energy", "cells", "slabs")
_STATISTICS = ("acceptance", "leaps", "diverged")
_SLABS = 4
_DEFAULT_KEPT_FLOATS = 2**25
_REMEDY = "Raise warmup; for a bias above 1, a PowerLaw is easier to sample than a linear one."


def _evenly(count: int, total: int) -> NDArray[np.intp]:
    """Places among ``total``, ending with the last."""
    return np.arange(1, count + 1) * total // max(count, 1) - 1


def hamiltonian_schedule(
    model: Model, steps: int, warmup: int | None, chains: int, samples: int | None
) -> Schedule:
    if model.link == "identity":
        raise ValueError(
            "Under a Gaussian prior the posterior of δ has a wall at δ = −1, where it has no "
            "gradient for a trajectory to follow. Use a positive link, or wiener_filter."
        )
    steps, chains = whole_number(steps, "steps", 2), whole_number(chains, "chains", 1)
    warmup = whole_number(min(max(steps // 2, 60), 500) if warmup is None else warmup, "warmup", 20)
    draws = steps * chains
    count = min(draws, max(_DEFAULT_KEPT_FLOATS // model.space.size, 2))
    if samples is not None and (count := whole_number(samples, "samples", 0)) > draws:
        raise ValueError(f"samples is {samples}, but the chains make only {draws} draws in all.")
    room_for_hamiltonian(model, chains, steps, count)
    chain, step = np.divmod(_evenly(count, draws), steps)
    return Schedule(
        warmup, steps, [(step[chain == n] + 1).tolist() for n in range(chains)], model.threads
    )


@dataclass(frozen=True)
class _Start:
    """Makes a chain's sampler."""

    problem: DensityProblem
    mode: Floats
    watched: NDArray[np.intp]  # the cells whose s is traced
    seed: int
    warmup: int

    def __call__(self, number: int) -> "_Sampler":
        return _Sampler(self, number)


class _Sampler:
    def __init__(self, start: _Start, number: int) -> None:
        self._start, self._solver = start, DensitySolver(start.problem, with_maximum=False)
        self._native = _core.DensitySampler(
            self._solver.posterior, start.mode, start.warmup, start.seed, number
        )
        self.chain = self._native.chain()
        self._counted = 0
        self._fields: dict[str, Floats] = {}
        self._space = space = start.problem.model.space
        self._slabs = np.unique(np.arange(_SLABS + 1) * space.size // _SLABS)

    def step(self, tuning: bool) -> tuple[dict[str, Any], dict[str, Floats]]:
        row: dict[str, Any] = {name: values[0] for name, values in self.chain.step().items()}
        if not tuning:
            if row["moved"] or not self._fields:
                latent = self._fields.pop("latent", None)
                self._fields.clear()
                latent = np.empty(self._space._local_shape) if latent is None else latent
                self._native.write_latent(latent)
                field = _core.to_field(self._solver.native, latent).reshape(latent.shape)
                self._fields = {"latent": latent, "field": field}
            state = self._fields["latent"].ravel()
            row["cells"] = values_at(self._space, state, self._start.watched)
            row["slabs"] = range_means(self._space, state, self._slabs)
        before, self._counted = self._counted, self._solver.posterior.transforms()
        row |= {
            "transforms": self._counted - before,
            "preconditioned": self._native.is_preconditioned(),
        }
        return row, self._fields


def _for_maximum(problem: DensityProblem) -> DensityProblem:
    return replace(problem, model=with_seen_sources(problem.model))


def _watched_cells(run: Run, solver: DensitySolver, latent: Floats) -> NDArray[np.intp]:
    """The densest cell, and cells from the best observed down to the worst.

    Rounding may change that order, so a resumed run keeps those that it began with.
    """
    if noted := read_note(run.folder, "cells", run.team):
        return np.array(noted, np.intp)
    space = run.space
    places = np.append(np.geomspace(1, space.size, 8) - 1, np.linspace(0, space.size - 1, 8))
    by_weight = cells_in_order(
        space, solver.posterior.weights(), space.size - 1 - places.astype(int)
    )
    watched = np.union1d(by_weight, largest_cell(space, latent))
    write_note(run.folder, "cells", watched.tolist(), run.team)
    return watched


def _starting_point(
    run: Run, problem: DensityProblem, warmup: int
) -> tuple[_Start, Floats, dict[str, Any]]:
    """Also the maximum's s, and the model's description."""
    solver = DensitySolver(_for_maximum(problem))
    solver.find(run.report)
    latent = solver.posterior.latent()
    watched = _watched_cells(run, solver, latent)
    return (
        _Start(problem, solver.maximum.point(), watched, run.seed, warmup),
        latent,
        solver.settings(),
    )


def _stored_draws(run: Run, schedule: Schedule) -> Floats | None:
    """A run that was extended has kept other steps than planned, so it takes an even share."""
    assert run.folder is not None
    paths = [
        path
        for number in range(len(schedule.kept))
        for path in ChainFolder(run.folder, number, run.space).draw_paths()
    ]
    count = min(sum(map(len, schedule.kept)), len(paths))
    return (
        np.array([read_draw(paths[place], run.space) for place in _evenly(count, len(paths))])
        if count
        else None
    )


def sample_density(
    run: Run, problem: DensityProblem, schedule: Schedule, settings: dict[str, Any]
) -> Reconstruction:
    start, latent, described = _starting_point(run, problem, schedule.warmup)
    fit = _for_maximum(problem).check(latent, LEISURELY if schedule.steps >= 100 else 0)
    del latent
    found: ChainRun = run_chains(run, start, schedule)
    after = {name: values[:, schedule.warmup :] for name, values in found.rows.items()}
    chain = Chain(
        traces={name: after[name] for name in _TRACES},
        statistics={name: after[name] for name in _STATISTICS},
    )
    field, of_latent = found.moments["field"], found.moments["latent"]
    draws = found.draws if run.folder is None else _stored_draws(run, schedule)
    least_size, greatest_r_hat = chain._worst()
    usual_size = float(np.median(np.nan_to_num(chain.effective_size["cells"])))
    return run.result(
        problem.model,
        {
            "field": field.mean,
            "std": field.std(),
            "latent": of_latent.mean,
            "latent_std": of_latent.std(),
            "samples": draws,
            "chain": chain,
        },
        fit,
        described
        | settings
        | {
            "steps": schedule.steps,
            "warmup": schedule.warmup,
            "chains": len(schedule.kept),
            "samples": 0 if draws is None else len(draws),
            "watched_cells": start.watched.tolist(),
            "step_size": after["step_size"][:, -1].tolist(),
            "mass": "balanced" if after["preconditioned"][0, -1] else "prior",
            "acceptance": float(after["acceptance"].mean()),
            "effective_size": least_size,
            "r_hat": greatest_r_hat,
        },
        cause=divergence_complaint(chain, _REMEDY) or mixing_complaint(chain),
        iterations=field.count,
        transforms=int(found.rows["transforms"].sum()),
        **monte_carlo_errors(run.team, field, usual_size, least_size),
    )
