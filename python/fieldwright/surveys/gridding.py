"""Gridded points as observations that have white noise, and know how they were gridded."""

import itertools
from collections.abc import Sequence

import numpy as np

from fieldwright.model.gridding import shot_noise
from fieldwright.model.inputs import Floats
from fieldwright.model.observations import Gaussian
from fieldwright.model.spaces import Grid
from fieldwright.model.team import ALONE, Team
from fieldwright.surveys import slabs

# The window is that of a cell amid others. One whose filter is covered less than this lies on
# the survey's edge, would tilt the spectrum, and is left out.
_LEAST_COVER = 0.9


def along_axes(matrices: Sequence[Floats], values: Floats, team: Team = ALONE) -> Floats:
    """From any slabs in the ranks' order, to the usual ones."""
    for turn, matrix in enumerate(matrices):  # each moves the first axis to the end
        if turn < 2:
            values = slabs.regrouped(team, values, matrix.shape[1], -1 if turn else 1)
        values = np.tensordot(values, matrix, (0, 1))
    return values


def _whitener(scheme: str, cells: int) -> Floats:
    from scipy.linalg import circulant

    noise = shot_noise(scheme, np.arange(cells // 2 + 1) / cells)
    return circulant(np.fft.irfft(noise**-0.5, cells))


def _from_halves(scheme: str, cells: int) -> Floats:
    """The matrix from half cells to cells along one axis. Its rows are orthogonal, and sum to 2."""
    lags = np.arange(2 * cells) - 0.5
    if scheme == "supersampled":  # the ideal low-pass filter of Jasche, Kitaura & Enßlin (2009)
        orders = np.arange(cells // 2 + 1)
        weights = np.where(orders == 0, 1, np.where(2 * orders == cells, 2**0.5, 2))
        first = weights @ np.cos(np.pi * np.outer(orders, lags) / cells) / cells
    else:
        first = np.zeros(2 * cells)
        np.add.at(first, np.arange(-1, 3) % (2 * cells), [0.25, 0.75, 0.75, 0.25])
    rows = np.array([np.roll(first, 2 * cell) for cell in range(cells)])
    return _whitener(scheme, cells) @ rows


def half_cells(space: Grid) -> Grid:
    return Grid([2 * cells for cells in space.shape], space.box, space.origin, space.comm)


def coarsen(fine: Floats) -> Floats:
    pairs = [length for cells in fine.shape for length in (cells // 2, 2)]
    return fine.reshape(pairs).sum(axis=tuple(range(1, len(pairs), 2)))


def _evenness(fine: Floats) -> Floats:
    """The share of each cell that its weights effectively fill."""
    squares = 2**fine.ndim * coarsen(fine**2)
    return np.divide(coarsen(fine) ** 2, squares, out=np.zeros(squares.shape), where=squares > 0)


def from_half_cells(
    gridding: str, counts: Floats, expected: Floats, team: Team = ALONE
) -> Gaussian:
    """δ from counts in cells of half the size. These are weighted to one noise level first, so that
    the filter does not spread the noise of a dense region into a sparse one."""
    scheme = "cic of halves" if gridding == "cic" else gridding
    planes = team.total(len(counts))
    counts, expected = (slabs.in_pairs(team, each, planes) for each in (counts, expected))
    coarse = coarsen(expected)
    weights = np.divide(1, np.sqrt(coarse), out=np.zeros(coarse.shape), where=coarse > 0)
    for axis in range(coarse.ndim):
        weights = np.repeat(weights, 2, axis)
    matrices = [_from_halves(scheme, cells) for cells in (planes // 2, *coarse.shape[1:])]
    signal = along_axes(matrices, (counts - expected) * weights, team)
    response = along_axes(matrices, expected * weights, team)
    noise = along_axes([matrix**2 for matrix in matrices], expected * weights**2, team)
    cover = along_axes([matrix**2 / 2 for matrix in matrices], np.sign(expected), team)
    cover *= _evenness(expected)
    response[(coarse == 0) | (cover < _LEAST_COVER) | (response <= 0)] = np.nan
    observed = Gaussian(signal / response, noise / response**2)
    observed._gridding = scheme
    return observed


def cloud_in_cell(space: Grid, points: Floats, weights: Floats | None = None) -> Gaussian:
    """δ of points in a periodic box."""
    places = (points - space.origin) / space.cell_size - 0.5
    lower, counts, team = (
        np.floor(places).astype(np.intp),
        np.zeros(space._local_shape),
        space._team,
    )
    for corner in itertools.product((0, 1), repeat=space.ndim):
        numbers = np.ravel_multi_index(tuple((lower + corner).T), space.shape, mode="wrap")
        shares = np.prod(1 - np.abs(places - lower - corner), axis=1)
        placed = slabs.Placed(team, space.shape, np.asarray(numbers))
        counts += placed.sums(shares if weights is None else shares * weights)
    mean = team.sum(len(points) if weights is None else weights.sum()) / space.size
    matrices = [_whitener("cic", cells) for cells in space.shape]
    observed = Gaussian(along_axes(matrices, counts / mean - 1, team), 1 / mean)
    observed._gridding = "cic"
    return observed
