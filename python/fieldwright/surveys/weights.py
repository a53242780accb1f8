"""Weighted galaxies as counts whose Poisson noise is that of the weights."""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fieldwright.model.inputs import Floats
from fieldwright.model.observations import Poisson
from fieldwright.model.team import ALONE, Team
from fieldwright.surveys import shares, slabs
from fieldwright.surveys.quantities import relative

# A neighbourhood needs this many galaxies to tell its own spread of weights.
_TELLING_GALAXIES = 50
_WIDTHS = (27, 9, 3)  # of neighbourhoods, in cells
_MARGIN = max(_WIDTHS) // 2
_MOST_CELLS = 2**22  # beyond this, the filters would take as long as a solve, so cells are merged


def checked_weights(weights: ArrayLike, count: int) -> Floats:
    values = relative(weights, "weights")
    if values.shape != (count,):
        raise ValueError(f"weights has shape {values.shape}. Give one for each of {count:,} rows.")
    if (flawed := (values < 0) | np.isinf(values)).any():
        raise ValueError(f"weights must be finite and not negative, but has {values[flawed][0]:g}.")
    return values


def effective_weights(weights: Floats, team: Team = ALONE) -> Floats:
    """Scaled so that their sum has the variance of a count of that size."""
    scaled = weights / team.max(weights.max(initial=0))
    return scaled * team.sum(scaled.sum()) / team.sums(scaled @ scaled)


def scaled_poisson(counts: Floats, expected: Floats) -> Poisson:
    """Sums of weights whose variance is their mean. Poisson's likelihood then has their first two
    moments, so every method may use it."""
    observed = Poisson(counts, expected, gridding="nearest")
    observed._weighted = True
    return observed


def variance_over_mean(
    numbers: NDArray[np.intp], weights: Floats, shape: tuple[int, ...], team: Team = ALONE
) -> Floats:
    """Of the sum of weights in each cell: ⟨w²⟩ / ⟨w⟩, from the nearest galaxies that can tell it.

    A cell's own galaxies would not do: there may be none, and the noise would follow the data.
    """
    from scipy.ndimage import uniform_filter

    if math.prod(shape) > _MOST_CELLS:
        places, halved = np.unravel_index(numbers, shape), tuple(-(-n // 2) for n in shape)
        blocks = np.ravel_multi_index(tuple(each // 2 for each in places), halved)
        coarse = variance_over_mean(np.asarray(blocks), weights, halved, team)
        own = slabs.pairs(team, shape[0])
        planes = np.arange(own(team.rank).stop - own(team.rank).start) // 2
        fine = coarse[np.ix_(planes, *(np.arange(n) // 2 for n in shape[1:]))]
        return slabs.moved(team, fine, own, slabs.usual(team, shape[0]))
    placed, moments = slabs.Placed(team, shape, numbers), []
    for power in range(3):
        wider, inner = slabs.with_margin(team, placed.sums(weights**power), shape[0], _MARGIN)
        moments.append(wider)
    ratio = np.full(wider.shape, team.sums(weights @ weights) / team.sum(weights.sum()))
    for width in _WIDTHS:
        count, first, second = (uniform_filter(each, width, mode="constant") for each in moments)
        telling = count * width ** len(shape) > _TELLING_GALAXIES - 0.5
        np.divide(second, first, out=ratio, where=telling)
    # Running sums leave rounding errors where the weights span many orders.
    return np.clip(ratio, *shares.bounds(team, weights), out=ratio)[inner]
