"""Cells for samples at given times or places: their own lattice, or cells that resolve them."""

import math
from typing import Any

import numpy as np

from fieldwright.model.inputs import Floats
from fieldwright.model.responses import PointSamples
from fieldwright.model.spaces import Grid

# Times count as even if none is further than this many steps from its place.
_EVEN = 0.02
_USUAL_CELLS_PER_DATUM = 16
# A map of many points gets no more cells than this, or than points, unless they show finer detail.
_USUAL_CELLS_OF_MAP = 2**16
# To resolve the sampling. With 2**16 cells, inferring a spectrum takes a quarter of a minute.
_MOST_CELLS, _MOST_CELLS_PER_DATUM = 2**17, 64
_CELLS_WHEN_CLOSED = 2**15
_GAP_IN_STRETCHES = 4  # a closed gap stays this much longer than any stretch of data
_FEWEST_CELLS_IN_GAP = 32

# Cells are too coarse if what they miss is this share of the variance between neighbours, at this
# significance; or if it is three times the noise, for which the median χ² is 9 × 0.455.
_MISSED_SHARE, _SIGNIFICANCE, _MISSED_CHI_SQUARED = 0.15, 3.0, 4.1


def even_places(times: Floats) -> tuple[Any, float] | None:
    """Each time's cell and the step, if the times are even but for gaps."""
    ordered = np.sort(times)
    steps = np.diff(ordered)
    if not steps.size or not steps.min() > 0:
        return None
    usual = steps[steps < 1.5 * steps.min()].mean()
    last = np.round(steps / usual).sum()
    step = (ordered[-1] - ordered[0]) / last
    places = (times - ordered[0]) / step
    if last > _USUAL_CELLS_PER_DATUM * times.size or np.abs(places - places.round()).max() > _EVEN:
        return None
    return places.round().astype(int), float(step)


def lattice(points: Floats) -> tuple[Grid, tuple[Any, ...]] | None:
    """The grid that has the points at its centres, and each one's cell."""
    cells, steps = [], []
    for along in points.T:
        distinct, which = np.unique(along, return_inverse=True)
        if (even := even_places(distinct)) is None:
            return None
        cells.append(even[0][which])
        steps.append(even[1])
    shape = [int(index.max()) + 1 for index in cells]
    if math.prod(shape) > _USUAL_CELLS_PER_DATUM * len(points) + 1:
        return None
    if len(np.unique(np.ravel_multi_index(cells, shape))) < len(points):
        return None
    origin = points.min(axis=0) - np.divide(steps, 2)
    return Grid(shape, np.multiply(shape, steps).tolist(), origin.tolist()), tuple(cells)


def covering(points: Floats, shape: Any) -> Grid:
    """With the outermost points at the centres of its outermost cells."""
    steps = np.ptp(points, axis=0) / (np.asarray(shape) - 1)
    origin = points.min(axis=0) - steps / 2
    return Grid(np.asarray(shape, int).tolist(), (shape * steps).tolist(), origin.tolist())


def with_step(points: Floats, step: float) -> Grid:
    return covering(points, np.ceil(np.ptp(points, axis=0) / step) + 1)


def _nearest(points: Floats) -> tuple[Floats, Any]:
    from scipy.spatial import KDTree

    distances, indices = KDTree(points).query(points, 2)
    return distances[:, 1], indices[:, 1]


def usual_grid(points: Floats) -> Grid:
    """Cells of half the usual spacing, unless they would far outnumber the data."""
    spans, most = np.ptp(points, axis=0), _USUAL_CELLS_PER_DATUM * len(points)
    if points.shape[1] == 1:
        usual = np.median(np.diff(np.unique(points)))
        return covering(points, np.ceil(np.minimum(2 * spans / usual, most)) + 1)
    most = min(most, max(_USUAL_CELLS_OF_MAP, len(points)))
    # Among random points, the nearest is about half the mean spacing away.
    usual = np.median(_nearest(np.unique(points, axis=0))[0])
    return with_step(points, max(float(usual), (spans.prod() / most) ** (1 / len(spans))))


class Resolution:
    """Tells whether the data vary within cells, from the residuals of their best interpolation."""

    def __init__(self, points: Floats, values: Floats, variance: Any) -> None:
        self._points, which = np.unique(points, axis=0, return_inverse=True)
        weights = np.broadcast_to(1 / variance, values.shape)
        total = np.bincount(which.ravel(), weights)
        self._values = np.bincount(which.ravel(), weights * (values - values.mean())) / total
        self._roots = np.sqrt(total)
        self._distances, self._neighbours = _nearest(self._points)

    def _residuals(self, grid: Grid) -> Floats:
        from scipy import sparse
        from scipy.sparse.linalg import lsqr

        stencils = PointSamples(grid, self._points)._split()[1]
        columns = np.unique(stencils.indices, return_inverse=True)[1]  # only cells near data
        weights = stencils.data * np.repeat(self._roots, np.diff(stencils.indptr))
        norms = np.sqrt(np.bincount(columns, weights**2))
        scaled = weights / np.where(norms > 0, norms, 1)[columns]
        design, whitened = (
            sparse.csr_array((scaled, columns, stencils.indptr)),
            self._roots * self._values,
        )
        fit = lsqr(design, whitened, atol=1e-10, btol=1e-10, iter_lim=200)[0]
        return np.asarray(whitened - design @ fit)

    def is_too_coarse(self, grid: Grid) -> bool:
        """Neighbours then have alike residuals (Durbin & Watson 1950), or all have large ones."""
        close = self._distances < max(grid.cell_size) / 2
        if close.sum() < 8:
            return False
        residuals, others = self._residuals(grid), self._neighbours[close]
        products = residuals[close] * residuals[others]
        roots = self._roots[close] * self._roots[others]
        between = (roots * (self._values[close] - self._values[others]) ** 2).sum() / 2
        scatter = np.sqrt(2 * (products**2).sum())  # many pairs count twice
        alike = products.sum() > max(_MISSED_SHARE * between, _SIGNIFICANCE * scatter)
        return bool(alike or np.median(residuals[close] ** 2) > _MISSED_CHI_SQUARED)

    def fine_step(self, points: Floats, step: float) -> float:
        """Half the step at which the data show no more, since the test sees only a large miss."""
        while self.is_too_coarse(with_step(points, step := step / 2)):
            if np.prod(np.ptp(points, axis=0) / step + 1) > 2.0**56:  # cells have 64-bit numbers
                break
        return step / 2


def is_affordable(points: Floats, step: float) -> bool:
    cells = np.prod(np.ptp(points, axis=0) / step + 1)
    return bool(cells <= max(_MOST_CELLS, _MOST_CELLS_PER_DATUM * len(points)))


def close_gaps(times: Floats, step: float) -> tuple[Grid, Floats, Floats, float] | None:
    """Shortens the longest gaps to one length, by whole cells from their middles.

    Returns the grid, the data's places on it, the true time of each cell, and that length.
    """
    ordered = np.unique(times)
    gaps = np.diff(ordered)
    most = max(_CELLS_WHEN_CLOSED, _USUAL_CELLS_PER_DATUM * times.size)
    length = float(gaps.max())
    while (length := length / 2) >= _FEWEST_CELLS_IN_GAP * step:
        long = np.flatnonzero(gaps > length)
        stretches = ordered[[*long, -1]] - ordered[[0, *long + 1]]
        fits = np.minimum(gaps, length).sum() <= most * step
        if fits and length >= _GAP_IN_STRETCHES * stretches.max():
            shifts = np.cumsum([0, *np.floor((gaps[long] - length) / step)]) * step
            places = times - shifts[np.searchsorted(ordered[long], times)]
            cells = math.ceil(np.ptp(places) / step) + 1
            grid = Grid(cells, cells * step, ordered[0] - step / 2)
            cuts = ordered[long] - shifts[:-1] + length / 2
            centres = grid.centres()[0]
            return grid, places, centres + shifts[np.searchsorted(cuts, centres)], length
    return None
