"""One Hamiltonian chain for a lognormal density field."""

import itertools
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fieldwright import _core
from fieldwright.methods.posterior.density import DensityProblem
from fieldwright.model.inputs import Floats
from fieldwright.results.moments import Moments
from fieldwright.run.progress import Reporter

STATISTICS = ("acceptance", "leaps", "diverged")

_SLABS = 4


@dataclass(frozen=True)
class Plan:
    problem: DensityProblem
    mode: Floats
    watched: NDArray[np.intp]  # the cells whose s is traced
    seed: int
    warmup: int
    steps: int


@dataclass
class Run:
    contrast: Moments
    latent: Moments
    draws: Floats
    traces: dict[str, Floats]
    statistics: dict[str, Floats]
    step_size: float
    preconditioned: bool
    transforms: int


def run_chain(
    plan: Plan, number: int, kept_steps: list[int], report: Reporter | None = None
) -> Run:
    problem, steps = plan.problem, plan.steps
    space = problem.space
    posterior, _ = problem.posterior()
    sampler = _core.DensitySampler(posterior, plan.mode, plan.seed, number, problem.threads)
    done = itertools.count(1)

    def tell() -> None:
        if report is not None:
            report(f"chain {number + 1}", next(done) / (plan.warmup + steps))

    sampler.warm_up(plan.warmup, tell)
    slabs = np.unique(np.arange(_SLABS) * space.size // _SLABS)
    slab_sizes = np.diff(slabs, append=space.size)
    shapes = {"energy": (), "cells": plan.watched.shape, "slabs": slabs.shape}
    traces = {name: np.empty((steps, *shape)) for name, shape in shapes.items()}
    statistics = {name: np.empty(steps) for name in STATISTICS}
    contrast, latent = (Moments(space.shape, problem.threads) for _ in range(2))
    draws = np.empty((len(kept_steps), *space.shape))
    places = {step: place for place, step in enumerate(kept_steps)}
    state, density = np.empty(space.size), np.empty(space.shape)
    for step in range(steps):
        transition = sampler.step(state)
        latent.add(state)
        contrast.add(np.expm1(state.reshape(space.shape), out=density))
        if step in places:
            draws[places[step]] = density
        traces["energy"][step] = transition.energy
        traces["cells"][step] = state[plan.watched]
        traces["slabs"][step] = np.add.reduceat(state, slabs) / slab_sizes
        for name, values in statistics.items():
            values[step] = getattr(transition, name)
        tell()
    return Run(
        contrast,
        latent,
        draws,
        traces,
        statistics,
        sampler.step_size(),
        sampler.is_preconditioned(),
        posterior.transforms(),
    )
