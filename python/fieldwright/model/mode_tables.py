"""Which frequencies the entries of a grid's mode tables stand for."""

import numpy as np
from numpy.typing import NDArray

from fieldwright.model.spaces import Grid


def table_frequencies(grid: Grid) -> list[NDArray[np.intp]]:
    """For each axis. This rank's table is their outer product, flattened.

    Along the last axis that is longer than 1, a cosine and its sine each have an entry.
    """
    found = [np.arange(cells // 2 + 1) for cells in grid.shape]
    *others, last = [axis for axis, cells in enumerate(grid.shape) if cells > 1] or [0]
    rows, cells = ((np.arange(*ends) + 1) // 2 for ends in grid._native.mode_block())
    found[last] = cells
    if len(others) == 2:
        found[others[1]] = np.unique(rows)
    return found


def table_places(grid: Grid) -> NDArray[np.intp]:
    """For each entry of this rank's table, its place in the table that one process would hold."""
    indices, shape = table_frequencies(grid), [cells // 2 + 1 for cells in grid.shape]
    last = max(axis for axis, cells in enumerate(grid.shape) if cells > 1)
    indices[last], shape[last] = np.arange(*grid._native.mode_block()[1]), grid.shape[last]
    return np.ravel(np.ravel_multi_index(np.ix_(*indices), shape))
