"""The Wiener filter: the posterior of a Gaussian field with a known spectrum."""

import time
from collections.abc import Sequence
from concurrent.futures import Executor

import numpy as np

from fieldwright import _core
from fieldwright.methods.posterior.linear import Posterior, Problem, fluctuations_on
from fieldwright.methods.posterior.solves import first_failure
from fieldwright.model import inputs
from fieldwright.model.memory import require_memory
from fieldwright.model.observations import Gaussian, Observation, observation_list
from fieldwright.model.spaces import Grid, Space, Sphere, require_space
from fieldwright.model.spectra import Power, shell_power
from fieldwright.model.whitening import check_shapes
from fieldwright.results.reconstruction import Reconstruction
from fieldwright.results.report import Report
from fieldwright.run.progress import Progress, reporting


def wiener_filter(
    space: Space,
    observed: Observation | Sequence[Observation],
    power: Power,
    *,
    samples: int = 0,
    tol: float = 1e-6,
    keep_samples: bool = True,
    sample_tol: float | None = None,
    max_iterations: int = 20_000,
    seed: inputs.Seed = None,
    threads: int | None = None,
    progress: Progress = False,
    executor: Executor | None = None,
) -> Reconstruction:
    """The posterior mean of a Gaussian field and, from exact draws, its uncertainty.

    Given `Poisson` counts it is the least-squares filter for δ (Kitaura et al. 2010, Eq. 46).

    Parameters
    ----------
    space
        A `Grid` or a `Sphere`.
    observed
        A `Gaussian` or `Poisson` observation, or a list of them with independent noise.
    power
        The prior spectrum: a function of k (or ℓ), a `Spectrum`, or on the sphere an array of C_ℓ.
    samples
        The number of posterior draws. ``std`` comes from them, with a relative scatter of
        ``1 / sqrt(2 * samples)`` in each cell; without draws it is None.
    tol
        The relative L2 error of the field. The true error stays within ten times this.
    keep_samples
        If false, the draws only go into ``std``, and memory does not grow with their number.
    sample_tol
        The relative error of each draw's distance from the mean; by default ``tol``.
    max_iterations
        For each solve.
    seed
        One seed gives the same draws for any number of threads, with or without an executor.
    threads
        By default, all that the process may use.
    progress
        True for a bar on a terminal, or a function of the stage's name and the fraction done.
    executor
        A ``concurrent.futures`` executor that shares out the draws.

    Returns
    -------
    Reconstruction
        If a solve stops short, ``report.converged`` is false and a warning names the cause.
    """
    start = time.perf_counter()
    require_space(space)
    observations = observation_list(observed)
    samples = inputs.whole_number(samples, "samples", 0)
    tol = inputs.tolerance(tol)
    draw_tol = tol if sample_tol is None else inputs.tolerance(sample_tol, "sample_tol")
    key = None if seed is None and samples == 0 else inputs.resolve_seed(seed)
    for observation in observations:
        check_shapes(space, observation)
    _require_room(space, observations, samples, keep_samples)
    problem = Problem(
        space,
        observations,
        shell_power(space, power),
        inputs.resolve_threads(threads),
        inputs.whole_number(max_iterations, "max_iterations", 1),
    )
    posterior = Posterior(problem)

    alm = std = draws = None
    with reporting(progress) as report:
        field, mean_solve = posterior.mean(tol, report)
        solves = [mean_solve]
        if isinstance(space, Sphere):
            alm = space._native.modes_to_alm(posterior.solver.field_modes())
        if key is not None and samples > 0:
            spread = (
                posterior.fluctuations(
                    key, range(samples), draw_tol, keep=keep_samples, report=report
                )
                if executor is None
                else fluctuations_on(
                    executor, problem, key, samples, draw_tol, keep=keep_samples, report=report
                )
            )
            solves += spread.solves
            # About the exact mean, so no degree of freedom is lost.
            std = np.sqrt(spread.squares, out=spread.squares)
            std /= np.sqrt(samples)
            if (draws := spread.draws) is not None:
                draws += field
        if report is not None:
            report("draws" if samples else "mean", 1.0)

    cause = first_failure([solve.cause for solve in solves])
    if cause:
        inputs.warn(cause)
    summary = Report(
        method="wiener_filter",
        converged=not cause,
        cause=cause,
        iterations=mean_solve.iterations,
        transforms=sum(solve.transforms for solve in solves),
        error=mean_solve.error,
        error_bound=mean_solve.error_bound,
        time=time.perf_counter() - start,
        seed=key,
        settings={
            "tol": tol,
            "samples": samples,
            "sample_tol": draw_tol,
            "max_iterations": problem.max_iterations,
            "threads": _core.thread_count(problem.threads),
            "formulation": posterior.solver.formulation(),
        },
    )
    return Reconstruction(space=space, field=field, std=std, samples=draws, alm=alm, report=summary)


def _require_room(
    space: Space, observations: list[Observation], samples: int, keep_samples: bool
) -> None:
    pointwise = isinstance(space, Grid) and all(
        item.response is None and item.templates is None and not item._correlated
        for item in observations
        if isinstance(item, Gaussian)
    )
    data = sum(item._values_and_scales()[0].size for item in observations)
    floats = 8.7 * space.size + 2 * data if pointwise else 10 * space.size + 7 * data
    if isinstance(space, Grid) and max(space.shape) == space.size:
        floats += 12 * space.size  # in one dimension the tables are as long as the field
    if samples > 0:
        floats += 4 * space.size
    require_memory(floats, f"The Wiener filter on {space}")
    if keep_samples:
        require_memory(
            floats + samples * space.size,
            f"Keeping {samples} draws on {space}",
            "Pass keep_samples=False, which still gives std",
        )
