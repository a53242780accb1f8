"""A few numbers that stand for an array in a run's identity. They do not depend on the ranks."""

import hashlib
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fieldwright.model.inputs import Floats
from fieldwright.model.mode_tables import table_places
from fieldwright.model.spaces import Space, distributed
from fieldwright.results.slabs import Slabs

_PIECE = 2**20


def _pieces(values: NDArray[Any], length: int) -> Iterator[Floats]:
    """Of a flat array, as many as one of this length has."""
    for start in range(0, length, _PIECE):
        part = values[start : start + _PIECE].astype("<f8") + 0.0
        yield np.where(np.isnan(part), np.inf, part)


def digest(*arrays: Any) -> str:
    """Of exact inputs. All NaN count as one."""
    total = hashlib.sha256()
    for array in map(np.asarray, arrays):
        total.update(repr(array.shape).encode())
        for piece in _pieces(array.ravel(), array.size):
            total.update(piece.tobytes())
    return total.hexdigest()


def cell_digest(space: Space, values: Any) -> str:
    """`digest` of data or fields. Slabs pass through the first rank, a piece at a time."""
    if (grid := distributed(space)) is None:
        return digest(values)
    team, slabs = grid._team, Slabs.of(grid, np.asarray(values, np.float64), "An input")
    total, sizes = hashlib.sha256(repr(slabs.shape).encode()), team.gather(grid._local_size)
    for slab in slabs:
        for rank, size in enumerate(sizes):
            for piece in _pieces(slab.ravel() if rank == team.rank else np.empty(0), size):
                total.update(team.exchange([piece, *[piece[:0]] * (team.size - 1)])[rank].tobytes())
    return team.first(total.hexdigest())


def _weighted_sums(values: Floats, places: NDArray[np.intp]) -> list[float]:
    flat = np.ravel(values)
    compressed = np.sign(flat) * np.abs(flat) ** 0.25
    return [float(compressed @ (1.5 + np.cos(step * places))) for step in (0.7, 2.3)]


def summary(values: Floats) -> list[float]:
    """Of computed values, which may differ in their last digits between machines."""
    return _weighted_sums(values, np.arange(np.size(values)))


def cell_summary(space: Space, values: Floats) -> list[float]:
    """`summary` of data or fields, or of one number that stands for all of a rank's cells."""
    if (grid := distributed(space)) is None:
        return summary(values)
    numbers = grid._team.gather(None if np.ndim(values) else float(values))
    if None not in numbers and len(set(numbers)) == 1:
        return summary(values)
    values = values if np.ndim(values) else np.broadcast_to(values, grid._local_shape)
    sums, cells = np.zeros(2), grid._first_cell + np.arange(grid._local_size)
    for number, slab in enumerate(Slabs.of(grid, np.asarray(values, np.float64), "An input")):
        sums += _weighted_sums(slab, number * grid.size + cells)
    return grid._team.sums(sums).tolist()


def table_summary(space: Space, table: Floats) -> list[float]:
    """`summary` of a mode table."""
    if (grid := distributed(space)) is None:
        return summary(table)
    return grid._team.sums(_weighted_sums(table, table_places(grid))).tolist()
