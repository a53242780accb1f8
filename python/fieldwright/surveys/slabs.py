"""Between the ranks' shares of a catalogue and their slabs of a grid. All ranks call each."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fieldwright.model.inputs import Floats
from fieldwright.model.team import Team

Planes = Callable[[int], slice]  # of each rank


def _exchanged(team: Team, parts: Sequence[NDArray[Any]]) -> NDArray[Any]:
    return parts[0] if team.size == 1 else np.concatenate(team.exchange(parts))


class Placed:
    """Rows that have been sent to the ranks that own their cells, where they keep their order.

    ``numbers`` are flat indices in the whole grid. ``cells`` are those that arrive, in the slab.
    """

    def __init__(self, team: Team, shape: tuple[int, ...], numbers: NDArray[np.intp]) -> None:
        plane, own = math.prod(shape[1:]), team.share(shape[0])
        self._team, self.shape = team, (own.stop - own.start, *shape[1:])
        self._order: Any = slice(None)
        self._cuts: Any = []
        self._returns: Any = []
        self.cells = numbers
        if team.size > 1:
            ends = [plane * team.share(shape[0], rank).stop for rank in range(team.size)]
            owners = np.searchsorted(ends, numbers, "right")
            self._order = np.argsort(owners, kind="stable")
            self._cuts = np.cumsum(np.bincount(owners, minlength=team.size))[:-1]
            parts = team.exchange(np.split(numbers[self._order], self._cuts))
            self._returns = np.cumsum([len(part) for part in parts])[:-1]
            self.cells = np.concatenate(parts) - plane * own.start

    def send(self, values: NDArray[Any]) -> NDArray[Any]:
        """From one for each row to one for each of ``cells``."""
        return _exchanged(self._team, np.split(values[self._order], self._cuts))

    def sums(self, weights: Floats | None = None) -> Floats:
        """The slab of the rows' counts, or of the sums of their weights."""
        arrived = None if weights is None else self.send(weights)
        sums = np.bincount(self.cells, arrived, math.prod(self.shape))
        return sums.astype(np.float64, copy=False).reshape(self.shape)

    def read(self, slab: NDArray[Any]) -> NDArray[Any]:
        """The value in each row's cell."""
        found = _exchanged(self._team, np.split(slab.ravel()[self.cells], self._returns))
        values = np.empty_like(found)
        values[self._order] = found
        return values


def usual(team: Team, length: int) -> Planes:
    return lambda rank: team.share(length, rank)


def pairs(team: Team, length: int) -> Planes:
    """Those that make up the usual slab of a grid of half as many planes."""

    def planes(rank: int) -> slice:
        halved = team.share(-(-length // 2), rank)
        return slice(min(2 * halved.start, length), min(2 * halved.stop, length))

    return planes


def moved(team: Team, slab: NDArray[Any], held: Planes, wanted: Planes) -> NDArray[Any]:
    """The wanted planes may overlap."""
    start, targets = held(team.rank).start, map(wanted, range(team.size))
    parts = [slab[max(to.start - start, 0) : max(to.stop - start, 0)] for to in targets]
    return _exchanged(team, parts)


def in_pairs(team: Team, slab: NDArray[Any], length: int) -> NDArray[Any]:
    return moved(team, slab, usual(team, length), pairs(team, length))


def with_margin(team: Team, slab: NDArray[Any], length: int, width: int) -> tuple[Any, slice]:
    """With so many planes on either side, up to the grid's ends; and where the slab is in that."""

    def wider(rank: int) -> slice:
        own = team.share(length, rank)
        return slice(max(own.start - width, 0), own.stop + width) if own.stop > own.start else own

    before = team.share(length).start - wider(team.rank).start
    return moved(team, slab, usual(team, length), wider), slice(before, before + len(slab))


def regrouped(team: Team, slab: Floats, length: int, axis: int) -> Floats:
    """Whole along the first axis, which has this length, and shared out along another."""
    if team.size == 1:
        return slab
    parts = np.array_split(slab, team.size, axis)
    flat = _exchanged(team, [part.ravel() for part in parts])
    return flat.reshape(length, *parts[team.rank].shape[1:])
