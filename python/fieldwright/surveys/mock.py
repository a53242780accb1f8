"""A simulated galaxy survey after Jasche et al. (2010, §8.1), for the demo and the benchmarks."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fieldwright.model.fields import draw_field
from fieldwright.model.inputs import Floats
from fieldwright.model.memory import require_memory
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


def _footprint(x: Floats, y: Floats, z: Floats, radius: Floats) -> NDArray[np.bool_]:
    """A quarter of the sky: a cap and, opposite it, three stripes. Neither follows the axes."""
    towards_cap = (0.48 * x + 0.8 * y + 0.36 * z) / radius
    across_stripes = (0.8 * x - 0.6 * (0.8 * y + 0.36 * z) / 0.877) / radius
    stripes = (np.abs(across_stripes) < 0.36) & (np.cos(across_stripes * 2 * np.pi / 0.3) > 0.3)
    return (towards_cap > 0.6) | (stripes & (towards_cap < -0.55))


def mock_survey(cells: int, seed: int) -> MockSurvey:
    """Poisson counts from a Gaussian field, cut off at δ = −1, with the observer at the centre."""
    space = Grid((cells,) * 3, _BOX, -_BOX / 2)
    require_memory(16 * space.size, f"A simulated survey of {cells}³ cells")
    power = eisenstein_hu(omega_m=0.24, omega_b=0.04, h=0.73, sigma8=0.74, n_s=1.0)
    truth = draw_field(space, power, seed=seed)
    x, y, z = space.centres()
    radius = np.maximum(np.sqrt(x**2 + y**2 + z**2), 1e-9)
    selection = SelectionCurve(scale=500.0, rise=0.6, fall=2.0)(radius)
    expected = _GALAXY_DENSITY * space.cell_volume * selection * _footprint(x, y, z, radius)
    counts = np.random.default_rng(seed).poisson(expected * np.maximum(1 + truth, 0))
    return MockSurvey(space, power, truth, counts.astype(np.float64), expected)
