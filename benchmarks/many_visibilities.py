"""Many visibilities

Simulated tracks of 27 antennas, imaged at 512² by the non-linear filter with 8 draws.
"""

from collections.abc import Iterator
from functools import partial

import fieldwright as fw
import numpy as np
from measure import Row, median_time, timed, with_memory

SIZE = 512
FIELD = 5e-3  # radians


def make_sky(grid: fw.Grid) -> np.ndarray:
    def power(k: np.ndarray) -> np.ndarray:
        return 0.02 * FIELD**2 * (1 + (k * FIELD / (2 * np.pi * 4)) ** 2) ** -2

    return 1e-4 * np.exp(fw.draw_field(grid, power, seed=1))


def earth_rotation_tracks(count: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Of 27 antennas in a compact cluster, over eight hours and a band of 30%."""
    east, north = rng.normal(size=(2, 27)) * rng.uniform(0.05, 1, 27)
    first, second = (pair[rng.integers(0, 351, count)] for pair in np.triu_indices(27, 1))
    baseline = (east + 1j * north)[first] - (east + 1j * north)[second]
    turned = (
        baseline * np.exp(1j * rng.uniform(-1.05, 1.05, count)) * rng.uniform(0.85, 1.15, count)
    )
    turned *= SIZE / (3 * FIELD) / np.abs(turned).max()
    return turned.real, 0.8 * turned.imag


def measure(quick: bool) -> Iterator[Row]:
    grid, rng = fw.Grid((SIZE, SIZE), FIELD), np.random.default_rng(1)
    sky = make_sky(grid)
    for count in (70_000,) if quick else (70_000, 7_000_000):
        instrument = fw.responses.Interferometer(grid, *earth_rotation_tracks(count, rng))
        gram = instrument._operator().make_gram(np.ones(2 * count))
        seconds = median_time(partial(gram.apply, sky.ravel(), False), 20)
        yield Row(f"A product with the normal matrix, {count:,} visibilities", 1e3 * seconds, "ms")
    if quick:
        return
    sigma = 3e-4 * count**0.5  # in Jy; the dirty image then has 0.3 mJy of noise in a beam
    noise = sigma * (rng.normal(size=count) + 1j * rng.normal(size=count))
    observed = fw.Gaussian(instrument.visibilities(sky) + noise, sigma**2, instrument)
    run = partial(fw.nonlinear_filter, grid, observed, samples=8, seed=1)
    (result, seconds), _, peak = with_memory(partial(timed, run))
    misfit = result.field - sky
    note = (
        f"{peak / 1e9:.1f} GB; relative error {np.linalg.norm(misfit) / np.linalg.norm(sky):.2f}; "
        f"{np.mean(np.abs(misfit) < result.std):.0%} of pixels within `std`"
    )
    note += "" if result.report.converged else "; not converged"
    yield Row(f"The image from {count:,}", seconds, note=note)
