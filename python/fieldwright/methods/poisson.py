"""The Poisson–lognormal filter of Kitaura et al. (2010)."""

import time
from collections.abc import Sequence
from typing import Any, Literal

import numpy as np

from fieldwright import _core
from fieldwright.methods.posterior.density import DensityProblem, density_problem, find_maximum
from fieldwright.methods.posterior.solves import first_failure, stop_cause
from fieldwright.model import inputs
from fieldwright.model.bias import Bias
from fieldwright.model.fields import field_alm
from fieldwright.model.inputs import Floats
from fieldwright.model.memory import require_memory
from fieldwright.model.observations import Observation
from fieldwright.model.priors import PowerOf
from fieldwright.model.spaces import Space
from fieldwright.model.spectra import Power
from fieldwright.results.moments import Moments
from fieldwright.results.reconstruction import Reconstruction
from fieldwright.results.report import Report
from fieldwright.run.progress import Progress, Reporter, reporting, solve_monitor


def poisson_filter(
    space: Space,
    observed: Observation | Sequence[Observation],
    power: Power,
    *,
    prior: Literal["lognormal", "gaussian"] = "lognormal",
    bias: Bias | Sequence[Bias] = 1.0,
    power_of: PowerOf = "density",
    tol: float = 1e-6,
    samples: int = 0,
    keep_samples: bool = True,
    sample_tol: float | None = None,
    max_iterations: int = 100_000,
    seed: inputs.Seed = None,
    threads: int | None = None,
    progress: Progress = False,
) -> Reconstruction:
    """The most probable density contrast δ, given counts of galaxies.

    Under the lognormal prior this is the maximum in s = log(1 + δ). Far from data it tends to
    δ = exp(−σ² / 2) − 1, not to zero; for the posterior mean, use `poisson_sample`.

    Parameters
    ----------
    space
        A `Grid` or a `Sphere`.
    observed
        `Poisson` counts, or a list of them. `Gaussian` measurements of δ may be given too.
    power
        The spectrum of δ: a function of k (or ℓ), a `Spectrum`, or on the sphere an array of C_ℓ.
    prior
        ``"lognormal"``, or ``"gaussian"``, which is held to δ ≥ −1 and to rates of at least zero.
    bias
        A number, a function of k, a `fieldwright.density.PowerLaw`, or a `Link` from δ to δ_g; or a
        list with one for each catalogue. A rate 1 + δ_g that could turn negative goes on as an
        exponential below 0.05.
    power_of
        ``"log"`` if ``power`` is the spectrum of log(1 + δ).
    tol
        The relative L2 error of δ.
    samples
        The number of draws from Laplace's approximation, a Gaussian in s around the maximum.
        ``std`` and ``latent_std`` come from them. They are too high where counts are few.
    max_iterations
        Of CG, over all Newton steps; and for each draw.
    keep_samples, sample_tol, seed, threads, progress
        As for `wiener_filter`.

    Returns
    -------
    Reconstruction
        ``field`` is δ and ``latent`` is s. ``report.settings["clipped_power"]`` is the share of
        the variance of s by which negative power was raised to zero.
    """
    start = time.perf_counter()
    if prior not in ("lognormal", "gaussian"):
        raise ValueError(f"prior is 'lognormal' or 'gaussian', not {prior!r}.")
    samples, tol = inputs.whole_number(samples, "samples", 0), inputs.tolerance(tol)
    draw_tol = tol if sample_tol is None else inputs.tolerance(sample_tol, "sample_tol")
    limit = inputs.whole_number(max_iterations, "max_iterations", 1)
    key = None if seed is None and samples == 0 else inputs.resolve_seed(seed)
    problem = density_problem(
        space,
        observed,
        power,
        lognormal=prior == "lognormal",
        bias=bias,
        power_of=power_of,
        threads=threads,
        more_fields=7.5 if samples else 0,
    )
    if samples and keep_samples:
        require_memory(
            (18 + samples) * space.size,
            f"Keeping {samples} draws on {space}",
            "Pass keep_samples=False, which still gives std",
        )
    posterior, settings = problem.posterior()
    solver = _core.DensityFilter(posterior, problem.threads)
    spread: dict[str, Any] = {}
    with reporting(progress) as report:
        outcome, cause = find_maximum(solver, tol, limit, report)
        causes = [cause]
        if not samples:
            del solver  # which makes room for the result
        field = posterior.contrast().reshape(space.shape)
        latent = posterior.latent().reshape(space.shape) if problem.prior.lognormal else None
        if key is not None and samples:
            centre = field if latent is None else latent
            draws = np.empty((samples, *space.shape)) if keep_samples else None
            plan = (key, samples, draw_tol, limit)
            spread = _laplace(problem, solver, centre, plan, draws, causes, report)
    if cause := first_failure(causes, "the maximum"):
        inputs.warn(cause)
    settings |= {"tol": tol, "samples": samples, "sample_tol": draw_tol, "max_iterations": limit}
    summary = Report(
        method="poisson_filter",
        converged=not cause,
        cause=cause,
        iterations=outcome.iterations,
        transforms=posterior.transforms(),
        error=outcome.error,
        error_bound=outcome.error_bound,
        time=time.perf_counter() - start,
        seed=key,
        settings=settings | {"newton_steps": outcome.steps, "power_of": power_of},
    )
    return Reconstruction(
        space=space,
        field=field,
        latent=latent,
        alm=field_alm(space, field, problem.threads),
        report=summary,
        **spread,
    )


def _laplace(
    problem: DensityProblem,
    solver: _core.DensityFilter,
    centre: Floats,
    plan: tuple[int, int, float, int],
    draws: Floats | None,
    causes: list[str],
    report: Reporter | None,
) -> dict[str, Any]:
    seed, count, tol, limit = plan
    lognormal = problem.prior.lognormal
    contrast, latent = (Moments(centre.shape, problem.threads) for _ in range(2))
    values, least = np.empty(centre.shape), -1.0 if lognormal else problem.least_contrast()
    if not lognormal and (bound := int(np.sum(centre < least + 1e-6))):
        inputs.warn(
            f"{bound:,} cells lie on the bound of the Gaussian prior's domain, where Laplace's "
            "approximation fails: their std is too large. Use the lognormal prior."
        )
    for number in range(count):
        monitor = solve_monitor(report, "draws", number, count)
        causes.append(stop_cause(solver.fluctuate(values, seed, number, tol, limit, monitor), tol))
        values += centre
        if lognormal:
            latent.add(values)
            np.expm1(values, out=values)
        else:
            np.maximum(values, least, out=values)
        contrast.add(values)
        if draws is not None:
            draws[number] = values
    return {"std": contrast.std(), "latent_std": latent.std(), "samples": draws}
