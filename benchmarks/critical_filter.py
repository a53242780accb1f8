"""The critical filter's steps beside those of Eq. 26, and its growth with size (Linux)."""

import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import fieldwright as fw
import machine
import numpy as np
from fieldwright.filters.critical_gaussian import ExactGaussian
from fieldwright.filters.critical_model import Model
from fieldwright.model.bands import LogPowerPrior, make_bands
from measure import with_memory
from scipy.optimize import minimize

MOST_PLAIN_STEPS = 2000
CLOSE = 1e-3  # the relative distance from the fixed point's field that counts as arrived


def plain_steps(grid: fw.Grid, observed: fw.Gaussian, start: np.ndarray, goal: np.ndarray) -> int:
    """Eq. 26 for fixed m and D is the minimum of a convex function, found here in full."""
    bands = make_bands(grid)
    stiffness = LogPowerPrior.on(bands, 10.0, 2).stiffness
    posterior = ExactGaussian(Model(bands, [observed], np.ones(bands.of_shells.size), 0, 0, 1, 1))
    log_power = np.log(start)
    for step in range(1, MOST_PLAIN_STEPS):
        evidence = posterior.update(np.exp(log_power), 0)
        if np.linalg.norm(posterior.field - goal) < CLOSE * np.linalg.norm(goal):
            return step
        moments = evidence.signal + bands.modes - evidence.measured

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


def compare_steps() -> None:
    print("Steps to within 0.1% of the fixed point: 200 cells, a tenth masked, noise 10 × signal")
    grid = fw.Grid(200)
    for seed in range(3):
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
        over = "over " * (plain == MOST_PLAIN_STEPS)
        print(f"  fieldwright {ours}, plain {over}{plain}: {over}{plain / ours:.0f} ×", flush=True)


def run_at(shape: tuple[int, ...]) -> str:
    warnings.simplefilter("ignore", fw.FieldwrightWarning)
    grid = fw.Grid(shape, shape)  # cells of one size, so only the volume grows
    data = fw.draw_field(grid, lambda k: (1 + (8 * k) ** 2) ** -2, seed=1)
    variance = data.var()
    data += np.random.default_rng(1).normal(0, variance**0.5, shape)
    data[: shape[0] // 5] = np.nan
    observed = fw.Gaussian(data, variance)
    result, before, peak = with_memory(
        partial(fw.critical_filter, grid, observed, keep_samples=False, seed=1)
    )
    seconds = result.report.time
    return (
        f"  {shape[0]:4}^{len(shape)}: {result.report.iterations:2} steps, {seconds:6.2f} s, "
        f"{1e6 * seconds / grid.size:4.1f} µs and {(peak - before) / grid.size:3.0f} bytes a "
        f"cell{'' if result.report.converged else ', NOT converged'}"
    )


def measure_growth() -> None:
    print("A fifth masked, noise as strong as the signal, defaults but keep_samples=False")
    shapes = (256,) * 2, (512,) * 2, (1024,) * 2, (32,) * 3, (64,) * 3, (128,) * 3
    # A process for each, since memory that one run has freed would hide the next one's.
    with ProcessPoolExecutor(1, max_tasks_per_child=1) as pool:
        for line in pool.map(run_at, shapes):
            print(line, flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore", fw.FieldwrightWarning)
    print(machine.describe())
    compare_steps()
    measure_growth()
