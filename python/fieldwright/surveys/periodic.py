"""Points in a periodic box, as from a simulation."""

import numpy as np
from numpy.typing import ArrayLike

from fieldwright.model.gridding import Gridding, require_gridding
from fieldwright.model.inputs import Floats, finite_array, warn
from fieldwright.model.memory import require_memory
from fieldwright.model.observations import Gaussian, Poisson
from fieldwright.model.spaces import Grid
from fieldwright.surveys.gridding import cloud_in_cell, from_half_cells, half_cells
from fieldwright.surveys.quantities import lengths
from fieldwright.surveys.weights import checked_weights, effective_weights, scaled_poisson

# Points may have drifted out of the box by this share of its side.
_DRIFT = 0.05


def count_points(space: Grid, positions: ArrayLike) -> Floats:
    """The number of points in each cell of a periodic box.

    Parameters
    ----------
    space
        The box and its cells.
    positions
        A row for each point and a column for each axis. Points outside the box are wrapped.

    Returns
    -------
    ndarray

    Examples
    --------
    >>> print(fw.surveys.count_points(fw.Grid(4, box=4.0), [[0.2], [0.7], [2.5]]))
    [2. 0. 1. 0.]
    """
    return _sum_in_cells(space, lengths(positions, "positions"), None)


def _sum_in_cells(space: Grid, positions: ArrayLike, weights: Floats | None) -> Floats:
    if not isinstance(space, Grid):
        raise TypeError(f"space must be a Grid, not {type(space).__name__}.")
    points = finite_array(positions, "positions")
    if points.ndim != 2 or points.shape[1] != space.ndim or len(points) == 0:
        raise ValueError(
            f"positions has shape {points.shape}. Give {space.ndim} numbers for each point."
        )
    spans = np.ptp(points, axis=0) / space.box
    if spans.max() > 1 + 2 * _DRIFT:
        raise ValueError(
            f"The positions span {spans.max():.3g} times the box. Check the box and their units."
        )
    if spans.min() < 0.8 and len(points) > 1000:
        warn(
            f"The positions span only {spans.min():.0%} of the box, so the rest counts as a void. "
            "Check the box and their units."
        )
    require_memory(2 * space.size, f"Counts on {space}")
    places = np.floor((points - space.origin) / space.cell_size).astype(np.intp)
    numbers = np.ravel_multi_index(tuple(places.T), space.shape, mode="wrap")
    return np.bincount(numbers, weights, space.size).astype(np.float64).reshape(space.shape)


def grid_points(
    space: Grid,
    positions: ArrayLike,
    *,
    weights: ArrayLike | None = None,
    gridding: Gridding = "nearest",
) -> Poisson | Gaussian:
    """Turn points in a periodic box, such as a simulation's, into an observation of δ.

    The observation records how it was gridded, so `fieldwright.gibbs_sample` can correct the
    spectrum for that.

    Parameters
    ----------
    space
        The box and its cells.
    positions
        A row for each point and a column for each axis. Points outside the box are wrapped.
    weights
        One for each point; they are scaled to give sums with the noise of counts.
    gridding
        ``"nearest"`` cell, which gives counts, ``"cic"`` or ``"supersampled"``.

    Returns
    -------
    Poisson or Gaussian

    Examples
    --------
    >>> grid = fw.Grid((8, 8, 8), box=100.0)
    >>> positions = np.random.default_rng(1).uniform(0, 100, (1000, 3))
    >>> print(fw.surveys.grid_points(grid, positions).counts.sum())
    1000.0
    """
    require_gridding(gridding)
    positions, scaled = lengths(positions, "positions"), None
    if weights is not None:
        given = finite_array(checked_weights(weights, len(np.atleast_1d(positions))), "weights")
        if not given.any():
            raise ValueError("All weights are zero. Give positive ones, or none.")
        scaled = effective_weights(given)
    counts = _sum_in_cells(space, positions, scaled)
    if gridding == "nearest":
        expected = np.full(space.shape, counts.mean())
        if scaled is not None:
            return scaled_poisson(counts, expected)
        return Poisson(counts, expected, gridding=gridding)
    if gridding == "cic":
        return cloud_in_cell(space, finite_array(positions, "positions"), scaled)
    counts = _sum_in_cells(half_cells(space), positions, scaled)
    return from_half_cells(gridding, counts, np.full(counts.shape, counts.mean()))
