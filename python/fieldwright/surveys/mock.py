"""Simulated galaxy surveys, for the demo and the benchmarks."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fieldwright.model.fields import draw_field
from fieldwright.model.inputs import Floats
from fieldwright.model.memory import require_memory
from fieldwright.model.observations import Gaussian
from fieldwright.model.priors import draw_lognormal
from fieldwright.model.spaces import Grid
from fieldwright.model.spectra import Spectrum
from fieldwright.surveys.cosmology import eisenstein_hu
from fieldwright.surveys.selection import SelectionCurve

_BOX = 1500.0
_GALAXY_DENSITY = 8e-3


@dataclass(frozen=True)
class MockSurvey:
    space: Grid
    power: Spectrum
    truth: Floats
    counts: Floats
    expected: Floats

    @property
    def contrast(self) -> Gaussian:
        expected = np.where(self.expected > 0, self.expected, np.nan)
        return Gaussian(self.counts / expected - 1, 1 / expected)


def _footprint(x: Floats, y: Floats, z: Floats, radius: Floats) -> NDArray[np.bool_]:
    """A quarter of the sky: a cap and, opposite it, three stripes. Neither follows the axes."""
    towards_cap = (0.48 * x + 0.8 * y + 0.36 * z) / radius
    across_stripes = (0.8 * x - 0.6 * (0.8 * y + 0.36 * z) / 0.877) / radius
    stripes = (np.abs(across_stripes) < 0.36) & (np.cos(across_stripes * 2 * np.pi / 0.3) > 0.3)
    return (towards_cap > 0.6) | (stripes & (towards_cap < -0.55))


def radial_completeness(space: Grid, depth: float) -> Floats:
    """A Gaussian about the box's centre; ``depth`` is where it has fallen to 1/e."""
    offsets = zip(space.centres(), space.origin, space.box, strict=True)
    squared = sum((axis - start - side / 2) ** 2 for axis, start, side in offsets)
    return np.exp(-np.asarray(squared) / depth**2)


def lognormal_survey(cells: int, seed: int, *, depth: float, galaxies: float = 4e5) -> MockSurvey:
    """After Kitaura et al. (2010, §4.2): counts from a lognormal field in a box of 500 Mpc/h."""
    space, power = Grid((cells,) * 3, 500.0, -250.0), eisenstein_hu()
    truth = draw_lognormal(space, power, seed=seed)
    expected = radial_completeness(space, depth)
    expected *= galaxies / expected.sum()
    counts = np.random.default_rng(seed).poisson(expected * (1 + truth))
    return MockSurvey(space, power, truth, counts.astype(np.float64), expected)


def mock_survey(
    cells: int, seed: int, *, dilution: float = 1.0, gaussian: bool = False
) -> MockSurvey:
    """After Jasche et al. (2010, §8.1): Poisson counts from a Gaussian field, cut off at δ = −1.

    With ``gaussian`` the counts have Gaussian noise instead, as the linear methods suppose, and may
    be negative.
    """
    space = Grid((cells,) * 3, _BOX, -_BOX / 2)
    require_memory(16 * space.size, f"A simulated survey of {cells}³ cells")
    power = eisenstein_hu(omega_m=0.24, omega_b=0.04, h=0.73, sigma8=0.74, n_s=1.0)
    truth = draw_field(space, power, seed=seed)
    x, y, z = space.centres()
    radius = np.maximum(np.sqrt(x**2 + y**2 + z**2), 1e-9)
    selection = SelectionCurve(scale=500.0, rise=0.6, fall=2.0)(radius)
    expected = (
        _GALAXY_DENSITY / dilution * space.cell_volume * selection * _footprint(x, y, z, radius)
    )
    rng = np.random.default_rng(seed)
    if gaussian:
        return MockSurvey(
            space, power, truth, rng.normal(expected * (1 + truth), expected**0.5), expected
        )
    counts = rng.poisson(expected * np.maximum(1 + truth, 0))
    return MockSurvey(space, power, truth, counts.astype(np.float64), expected)
