"""What putting points on a grid does to their spectrum (Jing 2005)."""

import itertools
import math
from collections.abc import Callable
from typing import Literal

import numpy as np

from fieldwright.model.inputs import Floats, call_on_array, real_array
from fieldwright.model.mode_tables import table_frequencies
from fieldwright.model.spaces import Grid
from fieldwright.model.spectra import Power, Spectrum

Gridding = Literal["nearest", "cic", "supersampled"]

# A scheme's gain along one axis, as a function of k × the cell's size / 2π.
WINDOWS: dict[str, Callable[[Floats], Floats]] = {
    "nearest": np.sinc,
    "cic": lambda f: np.sinc(f) ** 2,
    # These two start from counts in cells of half the size.
    "cic of halves": lambda f: np.sinc(f / 2) * np.cos(np.pi * f / 2) ** 3,
    "supersampled": lambda f: np.sinc(f / 2) * (np.abs((f + 1) % 2 - 1) <= 0.5),
}

# The nearest aliases are taken one by one, and all others as if they had the next one's k.
_SINGLE_ALIASES = (0, -1, 1)
_FAR_ALIAS = 2.5
_ALL_ALIASES = np.arange(-2000, 2001)


def require_gridding(gridding: str) -> None:
    if gridding not in ("nearest", "cic", "supersampled"):
        raise ValueError(f"gridding is 'nearest', 'cic' or 'supersampled', not {gridding!r}.")


def shot_noise(scheme: str, frequencies: Floats) -> Floats:
    """Along one axis, relative to that of counts in cells."""
    if scheme in ("nearest", "supersampled"):
        return np.ones(frequencies.shape)
    return np.sum(WINDOWS[scheme](frequencies[:, np.newaxis] + _ALL_ALIASES) ** 2, axis=1)


def _continued(power: Power, lowest: float, highest: float) -> Callable[[Floats], Floats]:
    """The spectrum as a fast function of k². Past a table's end it goes on as a power law."""
    k = np.geomspace(lowest, highest, 4000)
    if isinstance(power, Spectrum):
        end = min(power.limits[1], highest)
        last, earlier = power(np.array([end, max(end / 1.5, power.limits[0])]))
        slope = min(np.log(last / earlier) / np.log(1.5), 0) if last * earlier > 0 else 0
        values = power(np.minimum(k, end)) * np.maximum(k / end, 1) ** slope
    else:
        values = real_array(call_on_array(power, k) if callable(power) else power, "power")
        values = np.broadcast_to(values, k.shape)
        if not (np.isfinite(values) & (values >= 0)).all():
            raise ValueError(
                f"The gridding folds in power up to k = {highest:g}, so power must be finite and "
                "not negative that far."
            )
    return lambda squares: np.interp(squares, k**2, values)


def gridding_gains(grid: Grid, scheme: str, power: Power) -> Floats:
    """The mode table by which gridding, with its shot noise made white, multiplies the field.

    It holds the power that is folded in from beyond the Nyquist frequency too.
    """
    described = zip(grid.shape, grid.cell_size, table_frequencies(grid), strict=True)
    axes = [
        (n, size, np.unique(steps, return_inverse=True)) for n, size, steps in described if n > 1
    ]
    options = []
    for cells, size, (steps, _) in axes:
        f = steps / cells
        shares = [WINDOWS[scheme](f + n) ** 2 / shot_noise(scheme, f) for n in _SINGLE_ALIASES]
        if scheme == "supersampled":  # its edge lets only one of two equal aliases through
            shares[1] *= 0
        places = [f + n for n in _SINGLE_ALIASES] + [np.full(f.shape, _FAR_ALIAS)]
        shares.append(np.maximum(1 - sum(shares), 0))
        options.append(
            [(s, (2 * np.pi * p / size) ** 2) for s, p in zip(shares, places, strict=True)]
        )
    highest = np.sqrt(sum((2 * np.pi * _FAR_ALIAS / size) ** 2 for _, size, _ in axes))
    at = _continued(power, grid._native.wavenumbers()[1], highest)
    folded, own = np.zeros([len(steps) for _, _, (steps, _) in axes]), None
    for choice in itertools.product(*options):
        shares, squares = (list(np.ix_(*part)) for part in zip(*choice, strict=True))
        values = at(np.asarray(sum(squares)))
        own = values if own is None else own
        folded += math.prod(shares) * values
    assert own is not None
    gains = np.sqrt(np.divide(folded, own, out=np.ones(own.shape), where=own > 0))
    if grid._team.rank == 0:
        gains.flat[0] = 1
    return gains[..., axes[-1][2][1]].ravel()
