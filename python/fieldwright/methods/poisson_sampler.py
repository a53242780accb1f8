"""The full posterior of a lognormal density field, by Hamiltonian Monte Carlo."""

import time
from collections.abc import Sequence
from concurrent.futures import Executor
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fieldwright import _core
from fieldwright.methods.posterior.density import DensityProblem, density_problem, find_maximum
from fieldwright.methods.sampling.chains import (
    kept_count,
    kept_steps,
    mixing_complaint,
    run_chains,
    stacked,
)
from fieldwright.methods.sampling.density_chain import Plan, Run, run_chain
from fieldwright.model import inputs
from fieldwright.model.bias import Bias
from fieldwright.model.fields import field_alm
from fieldwright.model.inputs import Floats
from fieldwright.model.memory import require_memory
from fieldwright.model.observations import Observation
from fieldwright.model.priors import PowerOf
from fieldwright.model.spaces import Space
from fieldwright.model.spectra import Power
from fieldwright.results.chain import Chain
from fieldwright.results.reconstruction import Reconstruction
from fieldwright.results.report import Report
from fieldwright.run.progress import Progress, Reporter, reporting

# The maximum is only the chain's start.
_START_TOL = 1e-4
_START_ITERATIONS = 100_000

_MOST_DIVERGENT = 0.05


def poisson_sample(
    space: Space,
    observed: Observation | Sequence[Observation],
    power: Power,
    *,
    steps: int,
    bias: Bias | Sequence[Bias] = 1.0,
    power_of: PowerOf = "density",
    warmup: int | None = None,
    chains: int = 1,
    samples: int | None = None,
    seed: inputs.Seed = None,
    threads: int | None = None,
    progress: Progress = False,
    executor: Executor | None = None,
) -> Reconstruction:
    """The posterior mean of δ under the lognormal prior, its uncertainty, and draws.

    Parameters
    ----------
    space, observed, power, bias, power_of
        As for `poisson_filter`.
    steps
        The draws of each chain after its warm-up. Each is nearly independent of the last.
    warmup
        The steps in which a chain leaves the maximum and tunes itself: by default half of
        ``steps``, but from 60 to 500.
    chains
        Their number. ``executor`` runs them side by side.
    samples
        How many evenly spaced draws to keep; by default all, or as many as fit in 270 MB. The mean
        and ``std`` use every step.
    seed, threads, progress, executor
        As for `wiener_filter`.

    Returns
    -------
    Reconstruction
        ``field``, ``std`` and ``samples`` are of δ, and ``latent`` and ``latent_std`` of
        log(1 + δ). ``chain`` has the diagnostics; if they are poor, a warning says so and
        ``report.converged`` is false. ``report.error`` is the Monte Carlo error of ``field``.
    """
    start = time.perf_counter()
    steps, chains = inputs.whole_number(steps, "steps", 2), inputs.whole_number(chains, "chains", 1)
    warmup = min(max(steps // 2, 60), 500) if warmup is None else warmup
    warmup, key = inputs.whole_number(warmup, "warmup", 20), inputs.resolve_seed(seed)
    problem = density_problem(
        space,
        observed,
        power,
        lognormal=True,
        bias=bias,
        power_of=power_of,
        threads=threads,
        more_fields=9.5 if chains == 1 else 13.5,
    )
    count = kept_count(samples, steps * chains, space.size)
    require_memory(
        (20 + count * min(chains, 2)) * space.size + 250 * steps * chains,
        f"Keeping {count} draws on {space}",
        "Lower samples",
    )
    with reporting(progress) as report:
        mode, watched, settings = _starting_point(problem, report)
        plan = Plan(problem, mode, watched, key, warmup, steps)
        shares = [(plan, *share) for share in enumerate(kept_steps(count, chains, steps))]
        runs: list[Run] = []
        for run in run_chains(run_chain, shares, executor, report):
            if runs:
                runs[0].contrast.merge(run.contrast)
                runs[0].latent.merge(run.latent)
                run.contrast, run.latent = runs[0].contrast, runs[0].latent
            runs.append(run)

    chain = Chain(
        traces=stacked([run.traces for run in runs]),
        statistics=stacked([run.statistics for run in runs]),
    )
    if cause := _divergence_complaint(chain) or mixing_complaint(chain):
        inputs.warn(cause)
    field, std = runs[0].contrast.mean, runs[0].contrast.std()
    assert std is not None
    least_size, greatest_r_hat = chain._worst()
    scatter = float(np.linalg.norm(std) / (np.linalg.norm(field) + 1e-300))
    usual_size = float(np.median(np.nan_to_num(chain.effective_size["cells"])))
    settings |= {
        "power_of": power_of,
        "steps": steps,
        "warmup": warmup,
        "chains": chains,
        "samples": count,
        "watched_cells": watched.tolist(),
        "step_size": [run.step_size for run in runs],
        "mass": "balanced" if runs[0].preconditioned else "prior",
        "acceptance": float(chain.statistics["acceptance"].mean()),
        "effective_size": least_size,
        "r_hat": greatest_r_hat,
    }
    summary = Report(
        method="poisson_sample",
        converged=not cause,
        cause=cause,
        iterations=steps * chains,
        transforms=sum(run.transforms for run in runs),
        error=scatter / max(usual_size, 1) ** 0.5,
        error_bound=3 * scatter / max(least_size, 1) ** 0.5,
        time=time.perf_counter() - start,
        seed=key,
        settings=settings,
    )
    draws = runs[0].draws if chains == 1 else np.concatenate([run.draws for run in runs])
    return Reconstruction(
        space=space,
        field=field,
        std=std,
        latent=runs[0].latent.mean,
        latent_std=runs[0].latent.std(),
        samples=draws if count else None,
        chain=chain,
        alm=field_alm(space, field, problem.threads),
        report=summary,
    )


def _starting_point(
    problem: DensityProblem, report: Reporter | None
) -> tuple[Floats, NDArray[np.intp], dict[str, Any]]:
    """The maximum, the cells to watch, and the model's description."""
    posterior, settings = problem.posterior()
    solver = _core.DensityFilter(posterior, problem.threads)
    find_maximum(solver, _START_TOL, _START_ITERATIONS, report)
    # The densest cell, and cells from the best observed down to the worst.
    order = np.argsort(posterior.weights(), kind="stable")[::-1]
    ranks = np.append(np.geomspace(1, order.size, 8) - 1, np.linspace(0, order.size - 1, 8))
    watched = np.union1d(order[ranks.astype(int)], posterior.latent().argmax())
    return solver.mode(), watched, settings


def _divergence_complaint(chain: Chain) -> str:
    share = chain.statistics["diverged"].mean()
    if share <= _MOST_DIVERGENT:
        return ""
    return (
        f"{share:.0%} of the trajectories diverged, so the chain may miss part of the posterior. "
        "Raise warmup; for a bias above 1, a PowerLaw is easier to sample than a linear one."
    )
