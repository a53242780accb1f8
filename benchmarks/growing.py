"""A problem of any size for each method, for `scaling`. Each gives its size and its call."""

from collections.abc import Callable
from functools import partial

import fieldwright as fw
import numpy as np

Problem = tuple[int, Callable[[], object]]
NOISE = 0.3


def grid_and_power(shape: tuple[int, ...]) -> tuple[fw.Grid, Callable[[np.ndarray], np.ndarray]]:
    """Cells of unit size, and a field of about unit variance that is smooth over a few."""
    level = 4.0 ** len(shape) * len(shape)
    return fw.Grid(shape, shape), lambda k: level / (1 + (k / 0.3) ** 2) ** 2.5


def in_cells(
    method: Callable, shape: tuple[int, ...], *, data: str, known: bool = True, **options: object
) -> Problem:
    """A tenth of the cells is masked, in slabs."""
    (grid, power), rng = grid_and_power(shape), np.random.default_rng(0)
    field = fw.draw_field(grid, power, seed=0)
    seen = np.indices(shape)[0] % 20 > 1
    positive = np.exp(field - field.var() / 2)
    if data == "counts":
        observed = fw.Poisson(rng.poisson(3 * seen * positive), 3.0 * seen)
    else:
        values = rng.normal(field if data == "linear" else positive, NOISE)
        observed = fw.Gaussian(np.where(seen, values, np.nan), NOISE**2)
    spectrum = {"power": power} if known else {}
    return grid.size, partial(method, grid, observed, seed=0, **spectrum, **options)


def at_points(shape: tuple[int, ...]) -> Problem:
    (grid, power), rng = grid_and_power(shape), np.random.default_rng(0)
    points = fw.responses.PointSamples(grid, rng.random((grid.size // 4, len(shape))) * shape)
    values = rng.normal(points @ fw.draw_field(grid, power, seed=0).ravel(), NOISE)
    return values.size, partial(
        fw.wiener_filter, grid, fw.Gaussian(values, NOISE**2, points), power
    )


def on_the_sphere(nside: int, *, remove: bool = False) -> Problem:
    sphere = fw.Sphere(nside, 2 * nside)
    power = 30 * sphere.cell_volume / (1 + 8 * np.arange(sphere.lmax + 1) / nside) ** 2
    data = np.random.default_rng(0).normal(fw.draw_field(sphere, power, seed=0), NOISE)
    seen = np.abs(np.arange(sphere.size) - (sphere.size - 1) / 2) > 2 * nside * (nside // 4 * 2 + 1)
    if remove:
        options = {"power": power, "noise_variance": NOISE**2}
        return data.size, partial(fw.remove_mask, data * seen, seen, sphere.lmax, **options)
    observed = fw.Gaussian(np.where(seen, data, np.nan), NOISE**2)
    return data.size, partial(fw.wiener_filter, sphere, observed, power)


def catalogue(count: int) -> Problem:
    ra, height, volume = np.random.default_rng(0).random((3, count))
    columns = 360 * ra, np.degrees(np.arcsin(2 * height - 1)), 0.1 * volume ** (1 / 3)
    return count, partial(fw.surveys.bin_galaxies, *columns, cells=round(count ** (1 / 3)))


wiener = partial(in_cells, fw.wiener_filter, data="linear")
maximum = partial(in_cells, fw.poisson_filter, data="counts")
critical = partial(in_cells, fw.critical_filter, data="linear", known=False, exact=False, samples=0)
nonlinear = partial(in_cells, fw.nonlinear_filter, data="positive", known=False, samples=4)
chain = {"steps": 10, "warmup": 20, "chains": 1}

LINES, PLANES, CUBES = ((20_000,), (200_000,)), ((160,) * 2, (500,) * 2), ((30,) * 3, (64,) * 3)
SHORT_LINES, SMALL_PLANES = ((4000,), (40_000,)), ((64,) * 2, (200,) * 2)
SMALL_CUBES = (15,) * 3, (32,) * 3

CASES: dict[str, tuple[Callable[..., Problem], tuple]] = {
    "Wiener filter, 1-D": (wiener, LINES),
    "Wiener filter, 2-D": (wiener, PLANES),
    "Wiener filter, 3-D": (wiener, CUBES),
    "Wiener filter, uneven series": (at_points, LINES),
    "Wiener filter, scattered points": (at_points, PLANES),
    "Wiener filter, sphere": (on_the_sphere, (32, 100)),
    "Poisson–lognormal maximum, 1-D": (maximum, LINES),
    "Poisson–lognormal maximum, 2-D": (maximum, PLANES),
    "Poisson–lognormal maximum, 3-D": (maximum, CUBES),
    "Critical filter, 1-D": (critical, SHORT_LINES),
    "Critical filter, 2-D": (critical, SMALL_PLANES),
    "Non-linear filter, 1-D": (nonlinear, SHORT_LINES),
    "Non-linear filter, 2-D": (nonlinear, SMALL_PLANES),
    "Gibbs sampler, 3-D": (
        partial(in_cells, fw.gibbs_sample, data="linear", moves=["noncentred"], **chain),
        SMALL_CUBES,
    ),
    "Hamiltonian sampler, 3-D": (
        partial(in_cells, fw.poisson_sample, data="counts", samples=0, **chain),
        SMALL_CUBES,
    ),
    "Joint sampler, 2-D": (
        partial(in_cells, fw.joint_sample, data="linear", known=False, **chain),
        SMALL_PLANES,
    ),
    "Mask removal": (partial(on_the_sphere, remove=True), (32, 100)),
    "Binning galaxies": (catalogue, (30_000, 300_000)),
}
