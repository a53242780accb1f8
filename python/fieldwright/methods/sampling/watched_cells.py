"""The few cells and means of a field that a chain traces. Cells count through the whole space."""

import itertools

import numpy as np
from numpy.typing import NDArray

from fieldwright.model.inputs import Floats
from fieldwright.model.spaces import Space

Cells = NDArray[np.intp]


def values_at(space: Space, field: Floats, cells: Cells) -> Floats:
    places, found = cells - space._first_cell, np.zeros(len(cells))
    own = (places >= 0) & (places < field.size)
    found[own] = field.flat[places[own]]
    return space._team.sums(found)


def range_means(space: Space, field: Floats, bounds: Cells) -> Floats:
    """Of the cells from each bound to the next."""
    own = np.maximum(bounds - space._first_cell, 0)
    sums = [field.ravel()[first:end].sum() for first, end in itertools.pairwise(own)]
    return space._team.sums(sums) / np.diff(bounds)


def largest_cell(space: Space, field: Floats) -> int:
    own = (-field.max(), space._first_cell + int(field.argmax())) if field.size else (np.inf, 0)
    return min(space._team.gather(own))[1]


def cells_in_order(space: Space, field: Floats, places: Cells) -> Cells:
    """Those at these places of a stable sort of the whole field."""
    team, order = space._team, np.argsort(field, kind="stable")
    if team.size == 1:
        return order[places]
    # A bisection finds each place's value. It runs over integers that are ordered as the floats.
    bits = (field[order] + 0.0).view(np.int64)
    keys = np.where(bits < 0, bits ^ np.iinfo(np.int64).max, bits)
    low, high = np.full((2, len(places)), [[np.iinfo(np.int64).min], [np.iinfo(np.int64).max]])
    while (low < high).any():
        middle = (low >> 1) + (high >> 1) + (low & high & 1)
        reached = team.sums(np.searchsorted(keys, middle, "right")) > places
        low, high = np.where(reached, low, middle + 1), np.where(reached, middle, high)
    below, through = (np.searchsorted(keys, low, side) for side in ("left", "right"))
    earlier_ties = np.sum(team.gather(through - below)[: team.rank], axis=0)
    own = (below + places - team.sums(below) - earlier_ties).astype(np.intp)
    is_here, cells = (own >= below) & (own < through), np.zeros(len(places))
    cells[is_here] = space._first_cell + order[own[is_here]]
    return team.sums(cells).astype(np.intp)
