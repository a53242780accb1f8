"""Points in a periodic box, as from a simulation."""

import numpy as np
from numpy.typing import ArrayLike

from fieldwright.model.gridding import Gridding, require_gridding
from fieldwright.model.inputs import Floats, finite_array, warn
from fieldwright.model.memory import require_memory
from fieldwright.model.observations import Gaussian, Poisson
from fieldwright.model.spaces import Grid
from fieldwright.model.team import require_same_arguments, team_of
from fieldwright.surveys import shares
from fieldwright.surveys.gridding import cloud_in_cell, from_half_cells, half_cells
from fieldwright.surveys.quantities import lengths
from fieldwright.surveys.slabs import Placed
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
        A row for each point and a column for each axis. Points outside the box are wrapped. On a
        distributed grid, each rank gives any share of the rows, and gets its slab.

    Returns
    -------
    ndarray

    Examples
    --------
    >>> print(fw.surveys.count_points(fw.Grid(4, box=4.0), [[0.2], [0.7], [2.5]]))
    [2. 0. 1. 0.]
    """
    with team_of(space).together("count_points"):
        return _sum_in_cells(space, lengths(positions, "positions"), None)


def _sum_in_cells(space: Grid, positions: ArrayLike, weights: Floats | None) -> Floats:
    if not isinstance(space, Grid):
        raise TypeError(f"space must be a Grid, not {type(space).__name__}.")
    points, team = finite_array(positions, "positions"), space._team
    if points.ndim != 2 or points.shape[1] != space.ndim or not (count := team.total(len(points))):
        raise ValueError(
            f"positions has shape {points.shape}. Give {space.ndim} numbers for each point."
        )
    shares.require_shares(team, "positions", points)
    low, high = shares.bounds(team, points.T)
    spans = (high - low) / space.box
    if spans.max() > 1 + 2 * _DRIFT:
        raise ValueError(
            f"The positions span {spans.max():.3g} times the box. Check the box and their units."
        )
    if spans.min() < 0.8 and count > 1000:
        warn(
            f"The positions span only {spans.min():.0%} of the box, so the rest counts as a void. "
            "Check the box and their units."
        )
    require_memory(2 * space._local_size, f"Counts on {space}")
    places = np.floor((points - space.origin) / space.cell_size).astype(np.intp)
    numbers = np.ravel_multi_index(tuple(places.T), space.shape, mode="wrap")
    return Placed(team, space.shape, np.asarray(numbers)).sums(weights)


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
        A row for each point and a column for each axis. Points outside the box are wrapped. On a
        distributed grid, each rank gives any share of the rows, and gets its slab.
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
    with (team := team_of(space)).together("grid_points"):
        require_gridding(gridding)
        require_same_arguments(team, {"gridding": gridding, "Having weights": weights is not None})
        return _gridded(space, lengths(positions, "positions"), weights, gridding)


def _gridded(
    space: Grid, positions: Floats, weights: ArrayLike | None, gridding: Gridding
) -> Poisson | Gaussian:
    team, scaled = team_of(space), None
    if weights is not None:
        given = finite_array(checked_weights(weights, len(np.atleast_1d(positions))), "weights")
        if not team.any(given.any()):
            raise ValueError("All weights are zero. Give positive ones, or none.")
        scaled = effective_weights(given, team)
    counts = _sum_in_cells(space, positions, scaled)
    if gridding == "nearest":
        expected = np.full(counts.shape, shares.mean(team, counts))
        if scaled is not None:
            return scaled_poisson(counts, expected)
        return Poisson(counts, expected, gridding=gridding)
    if gridding == "cic":
        return cloud_in_cell(space, finite_array(positions, "positions"), scaled)
    counts = _sum_in_cells(half_cells(space), positions, scaled)
    return from_half_cells(gridding, counts, np.full(counts.shape, shares.mean(team, counts)), team)
