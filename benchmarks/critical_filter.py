"""The critical filter

The steps are those to within 0.1% of the fixed point, for 200 cells with noise ten times the
signal. Plain iteration of Eq. 26 of Oppermann et al. (2013) is stopped at 2,000. In the timed runs
a fifth of the cells is masked, and the noise is as strong as the signal. They include 32 draws, the
spectrum's uncertainty and the fit check, which together take about 60% of the time.
"""

import warnings
from collections.abc import Iterator
from functools import partial

import fieldwright as fw
import numpy as np
from fieldwright.methods.estimation.exact import ExactGaussian
from fieldwright.methods.estimation.latent_prior import latent_prior
from fieldwright.methods.estimation.problem import Problem
from fieldwright.model.bands import log_power_prior, make_bands
from fieldwright.model.model import build_model
from measure import Row, in_new_process, timed, with_memory
from scipy.optimize import minimize

MOST_PLAIN_STEPS = 2000
CLOSE = 1e-3  # the relative distance from the fixed point's field that counts as arrived


def plain_steps(grid: fw.Grid, observed: fw.Gaussian, start: np.ndarray, goal: np.ndarray) -> int:
    """Eq. 26 for fixed m and D is the minimum of a convex function, found here in full."""
    bands = make_bands(grid)
    stiffness = log_power_prior(bands, 10.0, 2).hessian(np.log(start)).reshape(len(bands), -1)
    model = build_model(
        grid, observed, link="identity", bias=1, pad=False, threads=1, contrast=True
    )
    posterior = ExactGaussian(
        Problem(model, bands, latent_prior(bands, model, 0, None).native, 0, 1)
    )
    log_power = np.log(start)
    for step in range(1, MOST_PLAIN_STEPS):
        sums, field, *_ = posterior.update(np.exp(log_power), np.empty(0), 0)
        if np.linalg.norm(field - goal) < CLOSE * np.linalg.norm(goal):
            return step
        moments = sums.signal + bands.modes - sums.measured

        def energy(x: np.ndarray, p: np.ndarray = log_power, m: np.ndarray = moments) -> tuple:
            value = bands.modes @ x + m @ np.exp(-x) + (p + x) @ stiffness @ (p + x)
            return value / 2, (bands.modes - m * np.exp(-x)) / 2 + stiffness @ (p + x)

        def hessian(x: np.ndarray, m: np.ndarray = moments) -> np.ndarray:
            return np.diag(m * np.exp(-x) / 2) + stiffness

        found = minimize(
            energy, 0 * log_power, jac=True, hess=hessian, method="trust-exact", tol=1e-8
        )
        log_power = log_power + found.x
    return MOST_PLAIN_STEPS


def compare_steps(mocks: int) -> Iterator[Row]:
    grid = fw.Grid(200)
    for seed in range(mocks):
        data = fw.draw_field(grid, lambda k: 0.2 * (1 + (k / (10 * np.pi)) ** 2) ** -2, seed=seed)
        variance = 10 * data.var()
        data += np.random.default_rng(seed).normal(0, variance**0.5, grid.shape)
        data[50:70] = np.nan
        observed = fw.Gaussian(data, variance)
        run = partial(fw.critical_filter, grid, observed)
        goal = run(tol=1e-9).field
        ours = next(
            steps
            for steps in range(1, 200)
            if np.linalg.norm(run(max_steps=steps).field - goal) < CLOSE * np.linalg.norm(goal)
        )
        plain = plain_steps(grid, observed, run(max_steps=1).spectrum.power, goal)
        yield Row(f"Mock {seed + 1}", ours, "steps", "Eq. 26", plain)


def run_at(shape: tuple[int, ...]) -> Row:
    warnings.simplefilter("ignore", fw.FieldwrightWarning)
    grid = fw.Grid(shape, shape)  # cells of one size, so only the volume grows
    data = fw.draw_field(grid, lambda k: (1 + (8 * k) ** 2) ** -2, seed=1)
    variance = data.var()
    data += np.random.default_rng(1).normal(0, variance**0.5, shape)
    data[: shape[0] // 5] = np.nan
    observed = fw.Gaussian(data, variance)
    run = partial(fw.critical_filter, grid, observed, keep_samples=False, seed=1)
    (result, seconds), before, peak = with_memory(partial(timed, run))
    note = f"{result.report.iterations} steps, {(peak - before) / grid.size:.0f} bytes for a cell"
    note += "" if result.report.converged else ", not converged"
    return Row(f"{shape[0]}{'²³'[len(shape) - 2]}", seconds, note=note)


def measure(quick: bool) -> Iterator[Row]:
    warnings.simplefilter("ignore", fw.FieldwrightWarning)
    yield from compare_steps(0 if quick else 3)
    shapes = (256,) * 2, (512,) * 2, (1024,) * 2, (32,) * 3, (64,) * 3, (128,) * 3
    for shape in shapes[: 1 if quick else None]:
        yield in_new_process(run_at, shape)
