"""Averages projections whose angles are too close for the grid to tell them apart."""

import math

import numpy as np

from fieldwright.model.inputs import Floats

_SMEAR = 0.5  # the cells that the rim of a slice may cross within one mean
_LEAST_GAIN = 4  # angles in a mean, below which it is not worth the smear


def merged_views(
    values: Floats, sigma: float | Floats, degrees: Floats, width: int
) -> tuple[Floats, Floats, Floats] | None:
    """The values, their noise and their angles; None if there are too few to merge."""
    order = np.argsort(degrees, kind="stable")
    bins = (degrees[order] - degrees.min()) // math.degrees(_SMEAR / (width / 2))
    _, firsts, sizes = np.unique(bins, return_index=True, return_counts=True)
    if len(degrees) < _LEAST_GAIN * len(firsts):
        return None
    seen = ~np.isnan(values)
    number, total, variance = (
        np.add.reduceat(np.where(seen, each, 0.0)[..., order], firsts, axis=-1)
        for each in (1.0, values, np.square(sigma))
    )
    number[number == 0] = np.nan
    return (
        total / number,
        np.sqrt(variance) / number,
        np.add.reduceat(degrees[order], firsts) / sizes,
    )
