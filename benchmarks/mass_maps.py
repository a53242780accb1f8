"""Mass maps

Masked lognormal mocks of 64² cells of 1′, cut from a field twice as wide, with a shape noise of
0.26. The error is the rms over the observed cells, of a map less its mean there. The peer is
Kaiser–Squires, with the Gaussian smoothing and the padding that the truth shows to be best for each
mock. The lognormal map knows its prior, and the Gaussian one infers its spectrum. The gain grows
with the skewness and with the galaxies.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import fieldwright as fw
import numpy as np
from measure import Row

ARCMIN = np.pi / 180 / 60
SHIFT, SHAPE_NOISE = 0.03, 0.26


@dataclass(frozen=True)
class Mock:
    variance: float  # of log(1 + κ / SHIFT)
    density: float  # galaxies per arcmin²
    seed: int
    cells: int = 64

    def power(self, ell: np.ndarray) -> np.ndarray:
        """Of that logarithm."""

        def shape(k: np.ndarray) -> np.ndarray:
            return np.where(k > 0, (1 + (k / 400) ** 2) ** -1.25, 0)

        k = 2 * np.pi * np.fft.fftfreq(2 * self.cells, ARCMIN)
        total = shape(np.hypot(*np.ix_(k, k))).sum() / (2 * self.cells * ARCMIN) ** 2
        return self.variance * shape(ell) / total

    def make(self) -> tuple[np.ndarray, fw.Gaussian]:
        """The true κ, and the observation."""
        n, rng = self.cells, np.random.default_rng(self.seed)
        grid, wide = (fw.Grid((side, side), side * ARCMIN) for side in (n, 2 * n))
        kappa = SHIFT * fw.density.draw_lognormal(wide, self.power, power_of="log", seed=self.seed)
        gamma = np.fft.ifft2(phases(2 * n)[0] * np.fft.fft2(kappa - kappa.mean()))[:n, :n]
        rows, columns = np.indices(grid.shape)
        seen = (rows + columns > n / 3) & (columns // 2 != n // 4)  # a corner, and a chip's gap
        for row, column, radius in rng.uniform([0, 0, 1], [n, n, 4], (n**2 // 150, 3)):  # stars
            seen &= np.hypot(rows - row, columns - column) > radius
        sigma = SHAPE_NOISE / self.density**0.5
        shear = np.where(seen, rng.normal([gamma.real, gamma.imag], sigma), np.nan)
        return kappa[:n, :n], fw.Gaussian(shear, sigma**2, fw.responses.Shear(grid))


def phases(length: int) -> tuple[np.ndarray, np.ndarray]:
    """(k₀ + ik₁)² / k², and k in units of the cells."""
    frequencies = 2 * np.pi * np.fft.fftfreq(length)
    k = frequencies[:, np.newaxis] + 1j * frequencies
    return np.exp(2j * np.angle(k)), np.abs(k)


def best_kaiser_squires(shear: np.ndarray, error: Callable[[np.ndarray], float]) -> float:
    cells, errors = shear.shape[-1], []
    for length in (cells, 2 * cells):
        kernel, k = phases(length)
        modes = np.fft.fft2(np.nan_to_num(shear[0] + 1j * shear[1]), (length, length)) / kernel
        for width in np.geomspace(0.4, 8, 24):
            smoothed = np.fft.ifft2(modes * np.exp(-((k * width) ** 2) / 2)).real
            errors.append(error(smoothed[:cells, :cells]))
    return min(errors)


def compare(mock: Mock, *, lognormal: bool) -> tuple[float, float, float]:
    """Our error, that of Kaiser–Squires, and the share of all cells whose κ is within ``std``."""
    kappa, observed = mock.make()
    grid, seen = observed.response.space, np.isfinite(observed.data[0])
    options = {"pad": 1.0, "samples": 32, "seed": mock.seed + 1000}
    if lognormal:
        mean = np.log(SHIFT) - mock.variance / 2
        result = fw.nonlinear_filter(grid, observed, "exp", power=mock.power, mean=mean, **options)
    else:
        result = fw.critical_filter(grid, observed, smoothness=1.0, **options)
    field = result.field - SHIFT * lognormal

    def error(values: np.ndarray) -> float:
        return float(np.std((values - kappa)[seen]))

    covered = float(np.mean(np.abs(field - kappa) < result.std))
    return error(field), best_kaiser_squires(observed.data, error), covered


def measure(quick: bool) -> Iterator[Row]:
    for variance, density in [(0.65, 30)] if quick else [(0.25, 30), (0.65, 30), (0.65, 60)]:
        mocks = [Mock(variance, density, seed) for seed in range(2 if quick else 8)]
        for name, lognormal in (("lognormal", True), ("Gaussian", False)):
            found = np.array([compare(mock, lognormal=lognormal) for mock in mocks])
            ours, theirs = np.sqrt(np.mean(found[:, :2] ** 2, axis=0))
            yield Row(
                f"Variance {variance} of the logarithm, {density} galaxies per arcmin², {name}",
                1000 * ours,
                "× 10⁻³",
                "Kaiser–Squires",
                1000 * theirs,
                note=f"{1 - ours / theirs:.0%} less; {found[:, 2].mean():.0%} within `std`",
            )
